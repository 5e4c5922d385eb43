//! Runs tapes, and the code outside them: native actors and the solver of algebraic loops.

use super::native::NativeState;
use super::newton::Newton;
use crate::constants::apply;
use crate::graph::Slot;
use crate::part::{Part, Runner};
use crate::plan::Blueprint;
use crate::schedule::partition::Layout;
use crate::schedule::program::{Program, Site};
use crate::schedule::template::Template;
use epicycle_codegen::Calls;
use epicycle_codegen::op::{Instr, Op};
use epicycle_kernel::{Shape, Token, ValueType};
use nalgebra::{DMatrix, DVector};
use std::collections::BTreeMap;
use std::sync::Arc;

/// What a part keeps for the code outside its tapes.
#[derive(Clone, Default)]
pub(crate) struct External {
    pub natives: Vec<NativeState>,
    /// Texts that the model does not contain. Their values follow those of the model's own.
    pub texts: Vec<Arc<str>>,
    /// What each output of type `token` last sent. The value on the wire is the output's slot.
    pub tokens: BTreeMap<Slot, Token>,
    /// The value of each computed slot at the last commit: a native actor's default, and Newton's first guess.
    pub committed: Vec<f64>,
    /// Why the last call that failed did so.
    pub trouble: Option<String>,
    /// 0 between instants.
    pub microstep: u32,
    pub(super) newton: Newton,
    /// Whether loops choose their own branches, because trying them in turn has gone round in circles.
    pub(super) is_unlatched: bool,
}

impl External {
    pub fn new(blueprint: &Blueprint, layout: &Layout, template: &Template) -> External {
        let native = |(native, &index)| NativeState::new(native, blueprint.prototypes[index as usize].clone());
        External {
            natives: template.items.natives.iter().zip(&layout.items.natives).map(native).collect(),
            ..External::default()
        }
    }

    pub fn text_value(&mut self, blueprint: &Blueprint, text: &Arc<str>) -> f64 {
        let known = &blueprint.constants.texts;
        let index = known.get_index_of(text).unwrap_or_else(|| {
            known.len()
                + self.texts.iter().position(|other| other == text).unwrap_or_else(|| {
                    self.texts.push(text.clone());
                    self.texts.len() - 1
                })
        });
        index as f64
    }

    /// The token for a value of this type.
    pub fn token(
        &self,
        blueprint: &Blueprint,
        kind: ValueType,
        shape: Shape,
        mut elements: impl Iterator<Item = f64>,
    ) -> Token {
        match shape {
            Shape::Vector(length) => return Token::Vector(DVector::from_iterator(length, elements)),
            Shape::Matrix(rows, columns) => return Token::Matrix(DMatrix::from_row_iterator(rows, columns, elements)),
            _ => {}
        }
        let value = elements.next().unwrap_or(f64::NAN);
        let known = &blueprint.constants.texts;
        let text = || known.get_index(value as usize).or_else(|| self.texts.get(value as usize - known.len()));
        match kind {
            ValueType::Unit => Token::Unit,
            _ if value.is_nan() => Token::Real(value),
            ValueType::Bool => Token::Bool(value != 0.0),
            ValueType::Text => text().map_or(Token::Unit, |text| Token::Text(text.clone())),
            ValueType::Token => self.tokens.get(&(value as Slot)).cloned().unwrap_or(Token::Unit),
            _ => Token::Real(value),
        }
    }

    /// Hands each element of `token` to `store`, or fails if the token does not have this type.
    pub fn unpack(
        &mut self,
        blueprint: &Blueprint,
        token: &Token,
        (kind, shape): (ValueType, Shape),
        mut store: impl FnMut(usize, f64),
    ) -> Result<(), String> {
        match (kind, shape, token) {
            (ValueType::Unit, ..) => {}
            (ValueType::Real, Shape::Scalar, Token::Real(value)) => store(0, *value),
            (ValueType::Real, Shape::Scalar, Token::Int(value)) => store(0, *value as f64),
            (ValueType::Bool, Shape::Scalar, Token::Bool(value)) => store(0, f64::from(*value)),
            (ValueType::Text, Shape::Scalar, Token::Text(text)) => store(0, self.text_value(blueprint, text)),
            (ValueType::Real | ValueType::Bool, Shape::Vector(length), Token::Vector(vector))
                if vector.len() == length =>
            {
                vector.iter().enumerate().for_each(|(k, &value)| store(k, value));
            }
            (ValueType::Real | ValueType::Bool, Shape::Matrix(rows, columns), Token::Matrix(it))
                if it.shape() == (rows, columns) =>
            {
                (0..rows * columns).for_each(|k| store(k, it[(k / columns, k % columns)]));
            }
            (.., Token::Unit) => return Err(format!("takes `{kind}{shape}`, but gets no value")),
            _ => return Err(format!("takes `{kind}{shape}`, but gets {token}")),
        }
        Ok(())
    }
}

/// What a tape needs besides its registers.
pub(crate) struct Caller<'a> {
    pub blueprint: &'a Blueprint,
    pub layout: &'a Layout,
    pub template: &'a Template,
    pub program: &'a Program,
    pub external: &'a mut External,
}

impl Caller<'_> {
    /// Runs instructions, none of which is a latch.
    #[inline]
    pub fn run(&mut self, tape: &[Instr], values: &mut [f64]) {
        for instr in tape {
            self.execute(instr, values);
        }
    }

    #[inline(always)]
    pub fn execute(&mut self, instr: &Instr, values: &mut [f64]) {
        if instr.op == Op::Call {
            self.call(instr.args[0], values);
        } else {
            values[instr.out as usize] =
                apply(instr.op, instr.args.map(|reg| values[reg as usize]), &self.blueprint.constants.tables);
        }
    }

    pub(super) fn committed(&self, slot: Slot) -> f64 {
        self.external.committed.get(slot as usize).copied().unwrap_or(0.0)
    }

    /// Keeps the results of all calls as they now are.
    pub fn commit(&mut self, values: &[f64]) {
        if !self.program.sites.is_empty() {
            self.external.committed.resize(self.template.roles.len(), 0.0);
        }
        for &slot in self.program.signatures.iter().flat_map(|site| &site.writes) {
            if values[slot as usize].is_finite() {
                self.external.committed[slot as usize] = values[slot as usize];
            }
        }
    }
}

impl Calls for Caller<'_> {
    /// A call that fails gives NaN. In a trial step that only shortens the step.
    #[inline(never)]
    fn call(&mut self, site: u32, registers: &mut [f64]) {
        let program = self.program;
        let result = match &program.sites[site as usize] {
            Site::Native { native, call } => self.fire(*native, *call, registers),
            Site::Loop { unknowns, unlatched, .. } if self.external.is_unlatched => {
                self.solve_unlatched(unknowns, unlatched, registers)
            }
            // Beyond a switch that is yet to be located, the latched branch may have no solution.
            Site::Loop { unknowns, tape, unlatched } => self.solve(unknowns, tape, registers).or_else(|why| {
                if tape.len() == unlatched.len() {
                    Err(why)
                } else {
                    self.solve_unlatched(unknowns, unlatched, registers)
                }
            }),
        };
        if let Err(why) = result {
            program.signatures[site as usize].writes.iter().for_each(|&slot| registers[slot as usize] = f64::NAN);
            self.external.trouble = Some(why);
        }
    }
}

impl Runner<'_> {
    /// The caller, and beside it the parts of the state that it does not hold.
    #[inline(always)]
    pub fn split(
        &mut self,
    ) -> (Caller<'_>, &mut crate::part::State, &mut epicycle_codegen::Scratch, &mut crate::part::Workspace) {
        let Part { program, state, external, scratch, .. } = &mut *self.part;
        let caller =
            Caller { blueprint: self.blueprint, layout: self.layout, template: self.template, program, external };
        (caller, state, scratch, self.work)
    }

    /// Computes every signal from the states in the registers, with all branches as they are.
    #[inline]
    pub fn run_varying(&mut self) {
        let (mut caller, state, ..) = self.split();
        caller.run(&caller.program.varying, &mut state.values);
    }
}
