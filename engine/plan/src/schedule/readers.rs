//! Which instructions of a program read each register, so that only what a change reaches is evaluated again.

use super::program::Program;

/// Instructions are named by their positions in `Program::main`.
#[derive(Debug)]
pub struct Readers {
    /// Where each register's readers start in `all`, and at last its length.
    starts: Vec<u32>,
    all: Vec<u32>,
    /// One bit for each instruction that reads something that changes during a step.
    pub moving: Vec<u64>,
    /// Those of them whose results change too, which leaves out the latches.
    pub varying: Vec<u64>,
    /// For each register, whether a surface is among what it is computed from.
    pub has_surface: Vec<bool>,
}

impl Readers {
    pub(super) fn new(program: &Program) -> Readers {
        let mut reads: Vec<(u32, u32)> = Vec::new();
        let mut moving = vec![0; program.main.len().div_ceil(64)];
        let mut varying = moving.clone();
        let mut has_surface = vec![false; program.size];
        program.surfaces.iter().for_each(|surface| has_surface[surface.latch as usize] = true);
        for (position, instr) in program.main.iter().enumerate() {
            varying[position / 64] |= u64::from(program.varies[instr.out as usize]) << (position % 64);
            for &reg in instr.operands() {
                reads.push((reg, position as u32));
                moving[position / 64] |= u64::from(program.varies[reg as usize]) << (position % 64);
                has_surface[instr.out as usize] |= has_surface[reg as usize];
            }
        }
        reads.sort_unstable();
        let starts =
            (0..=program.size as u32).map(|reg| reads.partition_point(|&(read, _)| read < reg) as u32).collect();
        Readers { starts, all: reads.into_iter().map(|(_, reader)| reader).collect(), moving, varying, has_surface }
    }

    /// Sets the bit of each instruction that reads `register`.
    #[inline]
    pub fn mark(&self, register: usize, bits: &mut [u64]) {
        for &reader in &self.all[self.starts[register] as usize..self.starts[register + 1] as usize] {
            bits[reader as usize / 64] |= 1 << (reader % 64);
        }
    }
}
