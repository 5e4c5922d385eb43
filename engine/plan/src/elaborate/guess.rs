//! First guesses for algebraic loops. A loop is torn at a signal that has one.

use super::expression::{Context, View};
use super::{Elaborator, Progress, by_name};
use crate::ids::{Global, Slot};
use crate::ir::Role;
use crate::names::{ScopeId, SymbolId, SymbolKind};
use epicycle_kernel::{Error, ValueType};

impl Elaborator<'_> {
    pub(super) fn lower_guesses(&mut self) -> Result<(), Error> {
        for scope in 0..self.bodies.len() as ScopeId {
            for (name, value) in by_name(&self.bodies[scope as usize].guesses) {
                let id = self.names.resolve(scope, name)?;
                if matches!(self.names.symbol(id).kind, SymbolKind::Param | SymbolKind::State) {
                    return Err(Error::new(format!("`{name}` is given a guess, but is not a signal"))
                        .at(&name.place)
                        .with_help("guess a `let` or a port in the loop"));
                }
                let mut read = self.symbols_read(value, scope);
                read.retain(|&it| self.names.symbol(it).kind == SymbolKind::Param);
                read.into_iter().try_for_each(|parameter| self.define(parameter))?;
                let lowered = self.lower_as(ValueType::Real, value, &mut Context::new(self, scope, View::Constant))?;
                self.refuse_undefined(&lowered, value)?;
                let mut slots = Vec::new();
                for node in lowered.nodes {
                    let slot = self.slot(Role::Setting, f64::NAN);
                    self.constants.definitions.insert(Global(slot), node);
                    self.read(slot);
                    slots.push(slot);
                }
                // Scopes come outermost first, and the user of a component has the last word.
                self.definitions[id as usize].guess.get_or_insert((slots, name.clone()));
            }
        }
        Ok(())
    }

    /// The guess for each of a signal's elements. A scalar goes to all of them.
    pub(super) fn guesses(&self, id: SymbolId, size: usize) -> Result<Vec<Option<Slot>>, Error> {
        match &self.definitions[id as usize].guess {
            None => Ok(vec![None; size]),
            Some((slots, _)) if slots.len() == 1 || slots.len() == size => {
                Ok(slots.iter().copied().map(Some).cycle().take(size).collect())
            }
            Some((slots, name)) => {
                Err(Error::new(format!("`{name}` has {size} elements, but its guess has {}", slots.len()))
                    .at(&name.place)
                    .with_help("give one number, or one for each element"))
            }
        }
    }

    /// If the loop that has just closed at `start` has a guess elsewhere, takes it off the trail and gives that signal,
    /// to go round from there.
    pub(super) fn guessed_start(
        &mut self,
        start: SymbolId,
        trail: &mut Vec<(SymbolId, Vec<SymbolId>)>,
    ) -> Option<SymbolId> {
        let first = trail.iter().rposition(|&(id, _)| id == start)?;
        let guessed =
            trail[first..].iter().map(|&(id, _)| id).find(|&id| self.definitions[id as usize].guess.is_some());
        guessed.filter(|&id| id != start).inspect(|_| {
            trail.drain(first..).for_each(|(id, _)| self.definitions[id as usize].progress = Progress::Untouched);
        })
    }
}
