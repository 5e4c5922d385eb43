//! Forward differentiation of a program, with its branches frozen.

use crate::context::{Context, Split};
use epicycle_codegen::Calls;
use epicycle_codegen::derivative::partial;
use epicycle_codegen::op::{Instr, Op, Reg, sign};
use epicycle_kernel::Error;
use epicycle_plan::ids::{Global, Slot};
use epicycle_plan::schedule::mode_graph::Unknown;
use epicycle_plan::schedule::program::{Loop, Program, Site};
use nalgebra::DMatrix;
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug)]
pub(super) struct Slope {
    pub column: usize,
    pub value: f64,
}

/// The slope by each column that a value depends on, in the order of the columns.
pub(super) type Gradient = Vec<Slope>;

/// The gradients of some of the whole model's slots.
pub(super) type Seeds = FxHashMap<Global<Slot>, Gradient>;

/// A subsystem at the point of a linear model.
pub(super) struct Differentiator<'c, 'a> {
    pub cx: &'c mut Context<'a>,
    pub program: &'c Program,
    /// Whether it settles each tie by the side that a small increase leads to, of the first column that has any effect.
    pub breaks_ties: bool,
}

/// The step of a central difference, relative to the value: about the cube root of the rounding error.
const NUDGE: f64 = 6e-6;

fn combine<'a>(terms: impl IntoIterator<Item = (f64, &'a Gradient)>) -> Gradient {
    let scaled = terms
        .into_iter()
        .flat_map(|(factor, gradient)| gradient.iter().map(move |it| Slope { value: factor * it.value, ..*it }));
    let mut sum: Gradient = scaled.collect();
    sum.sort_by_key(|term| term.column);
    sum.dedup_by(|next, kept| {
        kept.value += if next.column == kept.column { next.value } else { 0.0 };
        next.column == kept.column
    });
    sum
}

/// The gradient of `result = op(a, b, c)`.
pub(super) fn through(op: Op, [a, b, _]: [f64; 3], result: f64, gradients: [&Gradient; 3]) -> Gradient {
    match op {
        // The branch that is not taken may have slopes that are undefined.
        Op::Select => gradients[if a == 0.0 { 2 } else { 1 }].clone(),
        _ if op.is_smooth() => combine((0..op.arity()).map(|k| (partial(op, k, a, b, result), gradients[k]))),
        _ => Gradient::new(),
    }
}

impl Differentiator<'_, '_> {
    /// The gradient of every register.
    pub(super) fn gradients(&mut self, seeds: &Seeds, columns: usize) -> Result<Vec<Gradient>, Error> {
        let program = self.program;
        let mut gradients: Vec<Gradient> =
            self.cx.plan.layout.slots.iter().map(|slot| seeds.get(slot).cloned().unwrap_or_default()).collect();
        gradients.resize(program.size, Gradient::new());
        self.differentiate(&program.main, &mut gradients, columns).map(|()| gradients)
    }

    /// The gradients of `results`. Each is one that the result really has on some side of the point, if it is
    /// continuous there. A tie alone could take `max(v, 0)` from one side and `min(v, 0)` from the other.
    pub(super) fn one_sided(
        &mut self,
        results: &[Reg],
        at_point: &[Gradient],
        seeds: &Seeds,
        columns: usize,
    ) -> Vec<Gradient> {
        let values = self.cx.values().to_vec();
        let beside = Differentiator { cx: self.cx, program: self.program, breaks_ties: true }.gradients(seeds, columns);
        let choose = |&result: &Reg| {
            let is_continuous = self.cx.value(result) == values[result as usize];
            let beside = beside.as_ref().ok().map(|gradients| &gradients[result as usize]);
            let beside = beside.filter(|gradient| is_continuous && gradient.iter().all(|it| it.value.is_finite()));
            beside.unwrap_or(&at_point[result as usize]).clone()
        };
        let chosen = results.iter().map(choose).collect();
        self.cx.split().values.copy_from_slice(&values);
        chosen
    }

    /// Computes an instruction again, as it is just beside the point.
    fn break_tie(&mut self, instr: &Instr, gradients: &[Gradient]) {
        let Split { mut caller, values, .. } = self.cx.split();
        let [a, b, _] = instr.args.map(|reg| reg as usize);
        let lead = |gradient: &Gradient| {
            gradient.iter().map(|it| it.value).find(|&it| it != 0.0 && !it.is_nan()).unwrap_or(0.0)
        };
        match instr.op {
            Op::Side | Op::SideAt if values[instr.out as usize] == 0.0 => {
                values[instr.out as usize] = sign(lead(&gradients[a]))
            }
            Op::Sign if values[a] == 0.0 => values[instr.out as usize] = sign(lead(&gradients[a])),
            Op::Less | Op::LessEqual | Op::Equal if values[a] == values[b] => {
                let difference = combine([(1.0, &gradients[a]), (-1.0, &gradients[b])]);
                values[instr.out as usize] = instr.op.apply(lead(&difference), 0.0, 0.0);
            }
            op if op.is_latch() || op == Op::Call => {}
            _ => caller.execute(instr, values),
        }
    }

    fn differentiate(&mut self, tape: &[Instr], gradients: &mut [Gradient], columns: usize) -> Result<(), Error> {
        let program = self.program;
        for instr in tape {
            if self.breaks_ties {
                self.break_tie(instr, gradients);
            }
            if instr.op.is_latch() {
                continue;
            }
            if instr.op != Op::Call {
                let arguments = instr.args.map(|reg| self.cx.value(reg));
                let result = self.cx.value(instr.out);
                gradients[instr.out as usize] =
                    through(instr.op, arguments, result, instr.args.map(|reg| &gradients[reg as usize]));
                continue;
            }
            match &program.sites[instr.args[0] as usize] {
                Site::Loop(Loop { unknowns, tape, .. }) => self.through_loop(unknowns, tape, gradients, columns)?,
                Site::Slope { .. } => self.through_native(instr.args[0], gradients),
                &Site::Native { native, call } => {
                    if !self.cx.plan.template.items.natives[native].calls[call as usize].held {
                        self.through_native(instr.args[0], gradients);
                    }
                }
            }
        }
        Ok(())
    }

    /// By the implicit function theorem, `z = g(z, x)` has `dz = (I - dg/dz)^-1 dg/dx`.
    fn through_loop(
        &mut self,
        unknowns: &[Unknown],
        tape: &[Instr],
        gradients: &mut [Gradient],
        columns: usize,
    ) -> Result<(), Error> {
        (columns..)
            .zip(unknowns)
            .for_each(|(column, it)| gradients[it.slot.index()] = vec![Slope { column, value: 1.0 }]);
        self.differentiate(tape, gradients, columns + unknowns.len())?;
        let mut matrix = DMatrix::<f64>::identity(unknowns.len(), unknowns.len());
        let mut direct = Vec::new();
        for (row, &Unknown { definition, .. }) in unknowns.iter().enumerate() {
            let gradient = &gradients[definition as usize];
            let (outer, own) = gradient.split_at(gradient.partition_point(|it| it.column < columns));
            own.iter().for_each(|slope| matrix[(row, slope.column - columns)] -= slope.value);
            direct.push(outer.to_vec());
        }
        let inverse = match matrix.try_inverse() {
            Some(inverse) => inverse,
            None if direct.iter().all(Vec::is_empty) => DMatrix::zeros(unknowns.len(), unknowns.len()),
            None => {
                let chains = self.cx.plan.loop_names(unknowns.iter().map(|unknown| unknown.slot));
                return Err(Error::new(format!("the algebraic loop {chains} is singular at this point"))
                    .with_help("choose another point, or break the loop with a state"));
            }
        };
        for (row, unknown) in unknowns.iter().enumerate() {
            gradients[unknown.slot.index()] = combine(inverse.row(row).iter().copied().zip(&direct));
        }
        Ok(())
    }

    fn through_native(&mut self, site: u32, gradients: &mut [Gradient]) {
        let Split { mut caller, values, .. } = self.cx.split();
        let signature = &caller.program.signatures[site as usize];
        let mut reads: Vec<Reg> =
            signature.reads.iter().copied().filter(|&it| !gradients[it as usize].is_empty()).collect();
        reads.sort_unstable();
        reads.dedup();
        let mut values = values.to_vec();
        let mut slopes_by = |read: &Reg| {
            let centre = values[*read as usize];
            let step = NUDGE * if centre == 0.0 { 1.0 } else { centre.abs().max(1e-3) };
            let [above, below] = [centre + step, centre - step].map(|moved| {
                values[*read as usize] = moved;
                caller.call(site, &mut values);
                signature.writes.iter().map(|&slot| values[slot as usize]).collect::<Vec<f64>>()
            });
            values[*read as usize] = centre;
            above.iter().zip(below).map(|(above, below)| (above - below) / (2.0 * step)).collect::<Vec<f64>>()
        };
        let slopes: Vec<Vec<f64>> = reads.iter().map(&mut slopes_by).collect();
        for (k, &slot) in signature.writes.iter().enumerate() {
            gradients[slot as usize] =
                combine(slopes.iter().zip(&reads).map(|(by, &it)| (by[k], &gradients[it as usize])));
        }
    }

    /// The registers that `results` depend on, under the branches that are taken.
    pub(super) fn used_by(&self, results: &[Reg]) -> Vec<bool> {
        let program = self.program;
        let mut used = vec![false; program.size];
        let mut open = results.to_vec();
        while let Some(register) = open.pop() {
            match program.writer(register).filter(|_| !std::mem::replace(&mut used[register as usize], true)) {
                Some(&Instr { op: Op::Select, args: [condition, then, otherwise], .. }) => {
                    open.extend([condition, if self.cx.value(condition) == 0.0 { otherwise } else { then }]);
                }
                Some(&Instr { op: Op::Call, args: [site, ..], .. }) => {
                    open.extend(&program.signatures[site as usize].reads);
                    if let Site::Loop(Loop { unknowns, .. }) = &program.sites[site as usize] {
                        open.extend(unknowns.iter().map(|unknown| unknown.definition));
                    }
                }
                Some(instr) => open.extend(instr.operands()),
                None => used[register as usize] = true,
            }
        }
        used
    }

    /// Whether the least change of a state or an input could change the result of a comparison or a rounding.
    pub(super) fn is_at_kink(&self, instr: &Instr, gradients: &[Gradient], noise: f64) -> bool {
        if instr.operands().iter().all(|&reg| gradients[reg as usize].is_empty()) {
            return false;
        }
        let a = self.cx.value(instr.args[0]);
        match instr.op {
            Op::Side | Op::SideAt | Op::Sign => {
                let terms = self.program.writer(instr.args[0]).filter(|it| matches!(it.op, Op::Add | Op::Sub));
                a.abs() <= noise.max(terms.map_or(0.0, |it| 64.0 * f64::EPSILON * self.cx.value(it.args[0]).abs()))
            }
            Op::Less | Op::LessEqual | Op::Equal => a == self.cx.value(instr.args[1]),
            Op::Floor => a.fract() == 0.0,
            Op::Round => a.fract().abs() == 0.5,
            _ => false,
        }
    }
}
