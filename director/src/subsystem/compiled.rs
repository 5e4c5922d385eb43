//! Runs instants by trace trees where there are any, and checks each new path against the directors.

use super::{Environment, Subsystem, Workspace};
use crate::compiled::{Prediction, Recorded};
use crate::context::Context;
use crate::handover::Arrival;
use crate::log::Log;
use epicycle_codegen::trace::Exit;
use epicycle_plan::schedule::program::Form;

pub(super) enum Shortcut {
    Taken,
    Left(Option<Box<Recorded>>),
}

impl Subsystem {
    /// A usual instant has begun, `gap` after the last.
    #[inline]
    pub(super) fn try_compiled(&mut self, env: &mut Environment<'_>, arrival: &Arrival, gap: f64) -> Shortcut {
        let mut directors = self.directors(env);
        let cx = &directors.at.cx;
        let Some(tree) = directors.compiled.find(cx).or_else(|| directors.compiled.plant(cx)) else {
            return Shortcut::Left(None);
        };
        match directors.run_compiled(tree, arrival, gap) {
            Ok(()) => Shortcut::Taken,
            Err(Exit::Unknown) => Shortcut::Left(directors.compiled.record(tree, &mut directors.at.cx)),
            Err(_) => Shortcut::Left(None),
        }
    }

    /// The directors have just run the instant that was recorded, and logged it from the entry `first` on.
    #[cold]
    pub(super) fn keep_path(
        &mut self,
        env: &mut Environment<'_>,
        mut recorded: Recorded,
        first: usize,
        is_quiet: bool,
    ) {
        let difference = recorded.prediction.as_ref().and_then(|it| self.difference(env, it, first));
        let difference = difference.or((recorded.prediction.is_some() && !is_quiet).then(|| "its end".to_owned()));
        debug_assert_eq!(difference, None, "a compiled instant differs at t = {:?}", self.store.now().high);
        recorded.prediction.take_if(|_| difference.is_some());
        env.work.compiled.keep(recorded, env.settings.compiling);
    }

    fn difference(&mut self, env: &mut Environment<'_>, prediction: &Prediction, first: usize) -> Option<String> {
        let Prediction { effects, arrays: [values, errors, exchange], .. } = prediction;
        let Workspace { context, evaluator, .. } = env.work;
        let mut cx = Context::new(env.plan, env.settings, &mut self.store, context);
        let mut log = Log { wants_modes: env.log.wants_modes, ..Log::default() };
        effects.write_notes(&mut cx, exchange, &mut log);
        let differs = |(a, b): (&f64, &f64)| a.to_bits() != b.to_bits() && !(a.is_nan() && b.is_nan());
        let boundary = evaluator.boundary();
        let moving = boundary.surfaces.iter().filter(|&&it| cx.program().surfaces[it].form != Form::Frozen);
        let checks = [
            (effects.have_happened_in(&cx), "its program or its flags"),
            (effects.microsteps == self.fsm.microstep() && effects.fired == self.fsm.fired(), "what fires"),
            (moving.map(|&it| (it, boundary.ways[it])).eq(effects.boundary.iter().copied()), "its boundary"),
            (self.continuous.is_armed_with(&cx, effects.next_due(exchange), &effects.watches), "what is armed"),
            (log.entries == env.log.entries[first..], "its log"),
        ];
        let register = cx.values().iter().zip(values).position(differs).map(|it| format!("register {it}"));
        let error = cx.errors().iter().zip(errors).position(differs).map(|it| format!("the error of register {it}"));
        checks.into_iter().find(|(agrees, _)| !agrees).map(|(_, what)| what.to_owned()).or(register).or(error)
    }
}
