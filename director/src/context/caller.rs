//! Runs tapes, and the code outside them: native actors and the solver of algebraic loops.

use super::event_driven::Replay;
use super::loops::LoopSolving;
use super::native_call::NativeState;
use super::newton::Newton;
use crate::settings::Settings;
use crate::time::Time;
use epicycle_codegen::Calls;
use epicycle_codegen::op::{Instr, Op};
use epicycle_kernel::{Error, Shape, Token, ValueType};
use epicycle_plan::constants::apply;
use epicycle_plan::ids::{NativeId, Slot};
use epicycle_plan::schedule::program::{Program, Site};
use epicycle_plan::{CompiledModel, SubsystemPlan};
use index_vec::IndexVec;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

/// What a subsystem keeps for the code outside its tapes.
#[derive(Clone, Default)]
pub(crate) struct External {
    pub natives: IndexVec<NativeId, NativeState>,
    /// Texts that the model does not contain. Their values follow those of the model's own.
    pub texts: Vec<Arc<str>>,
    /// What each output of type `token` last sent. The value on the wire is the output's slot.
    pub tokens: BTreeMap<u32, Token>,
    /// The value of each computed slot at the last commit: a native actor's default, and Newton's first guess.
    /// It is NaN where there has been none.
    pub committed: Vec<f64>,
    /// Why the last call that failed did so.
    pub trouble: Option<String>,
    /// 0 between instants.
    pub microstep: u32,
    /// How many operations have been evaluated at instants.
    pub operations: u64,
    pub replay: Replay,
    pub(super) newton: Newton,
    pub loop_solving: LoopSolving,
}

/// What a native actor that has started remembers.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SavedNative {
    pub state: Token,
    /// The readings of its mode's clock at which it asked to be due, the latest first.
    pub agenda: Vec<Time>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SavedExternal {
    natives: Vec<Option<SavedNative>>,
    texts: Vec<Arc<str>>,
    tokens: BTreeMap<u32, Token>,
    committed: Vec<f64>,
    trouble: Option<String>,
}

impl External {
    /// Whether Newton's method has laboured on some loop since this was last asked.
    pub fn take_laboured(&mut self) -> bool {
        std::mem::take(&mut self.newton.has_laboured)
    }

    pub(super) fn new(plan: SubsystemPlan<'_>) -> External {
        let native = |(native, &id)| NativeState::new(native, Clone::clone(&plan.model.prototypes[id]));
        let natives = plan.template.items.natives.iter().zip(&plan.layout.natives).map(native).collect();
        External { natives, ..External::default() }
    }

    pub(super) fn save(&self, plan: SubsystemPlan<'_>) -> Result<SavedExternal, Error> {
        Ok(SavedExternal {
            natives: self.natives.indices().map(|id| self.save_native(plan, id)).collect::<Result<_, _>>()?,
            texts: self.texts.clone(),
            tokens: self.tokens.clone(),
            committed: self.committed.clone(),
            trouble: self.trouble.clone(),
        })
    }

    pub(super) fn restore(&mut self, plan: SubsystemPlan<'_>, saved: SavedExternal) -> Result<(), Error> {
        self.texts = saved.texts;
        self.tokens = saved.tokens;
        self.committed = saved.committed;
        self.trouble = saved.trouble;
        let mut started = self.natives.indices().zip(saved.natives).filter_map(|(id, saved)| Some((id, saved?)));
        started.try_for_each(|(id, saved)| self.restore_native(plan, id, saved))
    }

    /// Gives nothing for an actor that has not started.
    pub fn save_native(&self, plan: SubsystemPlan<'_>, id: NativeId) -> Result<Option<SavedNative>, Error> {
        let native = &self.natives[id];
        if !native.is_started {
            return Ok(None);
        }
        let state = native.actor.as_ref().and_then(|actor| actor.save()).ok_or_else(|| {
            Error::new(format!("the native actor `{}` cannot be saved", plan.native_path(id)))
                .with_help("implement `Actor::save` and `Actor::restore`; one with no state saves `Token::Unit`")
        })?;
        Ok(Some(SavedNative { state, agenda: native.agenda.clone() }))
    }

    pub fn restore_native(&mut self, plan: SubsystemPlan<'_>, id: NativeId, saved: SavedNative) -> Result<(), Error> {
        let native = &mut self.natives[id];
        native.agenda = saved.agenda;
        native.is_started = true;
        let restored = native.actor.as_mut().map_or(Ok(()), |actor| actor.restore(&saved.state));
        restored
            .map_err(|why| Error::new(format!("the native actor `{}` cannot be restored: {why}", plan.native_path(id))))
    }

    pub fn wrap_up(&mut self) {
        let started = self.natives.iter_mut().filter(|native| native.is_started);
        started.filter_map(|native| native.actor.as_mut()).for_each(|actor| actor.wrapup());
    }

    pub fn text_value(&mut self, model: &CompiledModel, text: &Arc<str>) -> f64 {
        let known = &model.constants.texts;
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
    #[inline]
    pub fn token(
        &self,
        model: &CompiledModel,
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
        let known = &model.constants.texts;
        let text = || known.get_index(value as usize).or_else(|| self.texts.get(value as usize - known.len()));
        match kind {
            ValueType::Unit => Token::Unit,
            _ if value.is_nan() => Token::Real(value),
            ValueType::Bool => Token::Bool(value != 0.0),
            ValueType::Text => text().map_or(Token::Unit, |text| Token::Text(text.clone())),
            ValueType::Token => self.tokens.get(&(value as u32)).cloned().unwrap_or(Token::Unit),
            _ => Token::Real(value),
        }
    }

    /// Hands each element of `token` to `store`, or fails if the token does not have this type.
    pub fn unpack(
        &mut self,
        model: &CompiledModel,
        token: &Token,
        (kind, shape): (ValueType, Shape),
        mut store: impl FnMut(usize, f64),
    ) -> Result<(), String> {
        match (kind, shape, token) {
            (ValueType::Unit, ..) => {}
            (ValueType::Real, Shape::Scalar, Token::Real(value)) => store(0, *value),
            (ValueType::Real, Shape::Scalar, Token::Int(value)) => store(0, *value as f64),
            (ValueType::Bool, Shape::Scalar, Token::Bool(value)) => store(0, f64::from(*value)),
            (ValueType::Text, Shape::Scalar, Token::Text(text)) => store(0, self.text_value(model, text)),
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
    pub plan: SubsystemPlan<'a>,
    pub settings: &'a Settings,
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
                apply(instr.op, instr.args.map(|reg| values[reg as usize]), &self.plan.model.constants.tables);
        }
    }

    pub(super) fn committed(&self, slot: Slot) -> f64 {
        self.last_result(slot).unwrap_or(0.0)
    }

    pub(super) fn last_result(&self, slot: Slot) -> Option<f64> {
        self.external.committed.get(slot.index()).copied().filter(|value| !value.is_nan())
    }

    /// Keeps the results of all calls as they now are.
    #[inline]
    pub fn commit(&mut self, values: &[f64]) {
        if !self.program.sites.is_empty() {
            self.external.committed.resize(self.plan.template.roles.len(), f64::NAN);
        }
        for &slot in self.program.signatures.iter().flat_map(|site| &site.writes) {
            if let Some(committed) =
                self.external.committed.get_mut(slot as usize).filter(|_| values[slot as usize].is_finite())
            {
                *committed = values[slot as usize];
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
            Site::Slope { of, by, tape } => {
                registers[program.signatures[site as usize].writes[0] as usize] = self.slope(*of, *by, tape, registers);
                Ok(())
            }
            Site::Loop(algebraic_loop) => self.solve(algebraic_loop, registers),
        };
        if let Err(why) = result {
            program.signatures[site as usize].writes.iter().for_each(|&slot| registers[slot as usize] = f64::NAN);
            self.external.trouble = Some(why);
        }
    }
}
