//! The slopes of native actors and loops, by central differences. A slide along a surface that reads one needs them.

use super::Caller;
use epicycle_codegen::op::{Instr, Op, Reg};
use epicycle_plan::graph::{TAU_SLOT, TIME_SLOT};
use epicycle_plan::schedule::program::Site;
use smallvec::SmallVec;

/// The step as a share of the variable's scale: about the cube root of the rounding error, which balances the two errors.
const SHARE: f64 = 6e-6;

/// The scale of a state that is near zero.
const LEAST_SCALE: f64 = 1e-3;

/// The scale of time, as a share of the run, if no actor limits the step.
const LONGEST_SCALE: f64 = 0.01;

impl Caller<'_> {
    /// Leaves the registers as they would be after `tape`.
    pub(super) fn slope(&mut self, of: Reg, by: Reg, tape: &[Instr], values: &mut [f64]) -> f64 {
        let step = self.step_for(by, values);
        let centre = values[by as usize];
        // Between instants, a native actor gives the branch that it is on, also just behind the present time.
        let microstep = std::mem::take(&mut self.external.microstep);
        let written = tape.iter().flat_map(|instr| match instr.op {
            Op::Call => &self.program.signatures[instr.args[0] as usize].writes[..],
            _ => std::slice::from_ref(&instr.out),
        });
        let before: SmallVec<[(Reg, f64); 16]> = written.map(|&reg| (reg, values[reg as usize])).collect();
        let [above, below] = [centre + step, centre - step].map(|moved| {
            values[by as usize] = moved;
            self.run(tape, values);
            values[of as usize]
        });
        self.external.microstep = microstep;
        values[by as usize] = centre;
        before.into_iter().for_each(|(reg, value)| values[reg as usize] = value);
        (above - below) / (2.0 * step)
    }

    /// A power of two, so that adding it rounds little.
    fn step_for(&self, by: Reg, values: &[f64]) -> f64 {
        let step = if by == TAU_SLOT.raw() {
            let natives = self.external.natives.iter().filter_map(|native| native.actor.as_ref());
            let scale = natives.map(|actor| actor.max_step()).fold(LONGEST_SCALE * self.settings.span(), f64::min);
            (SHARE * scale).max(1e3 * f64::EPSILON * values[TIME_SLOT].abs())
        } else {
            SHARE * values[by as usize].abs().max(LEAST_SCALE)
        };
        step.log2().ceil().exp2()
    }

    /// The rounding error of a register if it is a slope, and else 0.
    pub fn noise_of(&self, reg: Reg, values: &[f64]) -> f64 {
        match self.program.writer(reg).filter(|it| it.op == Op::Call).map(|it| &self.program.sites[it.args[0] as usize])
        {
            Some(&Site::Slope { of, by, .. }) => {
                let size = values[of as usize].abs() + (values[reg as usize] * values[TIME_SLOT]).abs();
                4.0 * f64::EPSILON * size / self.step_for(by, values)
            }
            _ => 0.0,
        }
    }
}
