//! Wires, and the rule that every port has exactly one driver whatever the modes.

use super::{Driver, Elaborator};
use crate::ids::{Global, MachineId, ModeId};
use crate::ir::TOP;
use crate::names::{ROOT, ScopeId, SymbolId, SymbolKind};
use epicycle_kernel::{Error, Ident, Place};
use rustc_hash::FxHashMap;

impl Elaborator<'_> {
    pub(super) fn attach_drivers(&mut self) -> Result<(), Error> {
        for scope in 0..self.bodies.len() as ScopeId {
            let body = self.bodies[scope as usize];
            for wire in &body.wires {
                let source = self.names.resolve(scope, &wire.from)?;
                wire.to.iter().try_for_each(|end| self.attach_wire(scope, source, &wire.from, end))?;
            }
            for port in body.transitions.iter().flat_map(|transition| transition.emit.keys()) {
                let id = self.event_output(scope, port)?;
                let drivers = &mut self.definitions[id as usize].drivers;
                if !drivers.iter().any(|driver| matches!(driver, Driver::Emit)) {
                    drivers.push(Driver::Emit);
                }
            }
        }
        (0..self.definitions.len() as SymbolId).try_for_each(|id| self.check_drivers(id))
    }

    pub(super) fn event_output(&self, scope: ScopeId, port: &Ident) -> Result<SymbolId, Error> {
        let component = self.names.scope(scope).component;
        let is_event_output = |&id: &SymbolId| {
            let symbol = self.names.symbol(id);
            symbol.kind == SymbolKind::Signal && symbol.port.is_some_and(|port| port.event)
        };
        let found = self.names.symbol_index.get(&(component, port.as_str())).copied().filter(is_event_output);
        found.map(|id| self.redirected(id, scope)).ok_or_else(|| {
            let known = self.names.scope(component).symbols.clone().filter(is_event_output);
            Error::new(format!("`{port}` is not an event output"))
                .at(&port.place)
                .with_help(format!("declare it: outputs = [\"{port}: event\"]"))
                .suggesting(port.as_str(), known.map(|id| self.names.symbol(id).name.as_str()))
        })
    }

    fn attach_wire(&mut self, scope: ScopeId, source: SymbolId, from: &Ident, end: &Ident) -> Result<(), Error> {
        let component = self.names.scope(scope).component;
        // A mode's own variable may hide the output that it defines.
        let own_output = self.names.symbol_index.get(&(component, end.as_str())).copied();
        let target = own_output.map_or_else(|| self.names.resolve(scope, end), Ok)?;
        let symbol = self.names.symbol(target);
        let holder = self.names.scope(symbol.scope);
        let is_actor_input = symbol.kind == SymbolKind::Input
            && symbol.scope != component
            && self.names.scope(holder.parent).component == component;
        let is_own_output = symbol.scope == component && symbol.kind != SymbolKind::Input;
        let Some(port) = symbol.port.filter(|_| is_actor_input || is_own_output) else {
            return Err(Error::new(format!("a wire cannot end at `{end}`"))
                .at(&end.place)
                .with_help("wires end at an input of one of this component's actors, or at one of its own outputs"));
        };
        let sends_events = self.names.symbol(source).port.is_some_and(|port| port.event);
        if sends_events != port.event {
            let (message, help) = match sends_events {
                true => (format!("the event `{from}` cannot drive the signal `{end}`"), "put a `Hold` between them"),
                false => (
                    format!("the signal `{from}` cannot drive the event `{end}`"),
                    "put a `Sampler` or a `LevelCrossing` between them",
                ),
            };
            return Err(Error::new(message).at(&end.place).with_help(help));
        }
        let target = self.redirected(target, scope);
        self.definitions[target as usize].drivers.push(Driver::Wire { source, scope, at: end.clone() });
        Ok(())
    }

    /// The mode that must be active for a driver of `id` to count.
    pub(super) fn driver_mode(&self, id: SymbolId, driver: &Driver) -> ModeId {
        let own = self.names.scope(self.names.symbol(id).scope).mode;
        match driver {
            Driver::Wire { scope, .. } if !self.is_inside(own, self.names.scope(*scope).mode) => {
                self.names.scope(*scope).mode
            }
            _ => own,
        }
    }

    fn machine_of(&self, mode: ModeId) -> Option<(MachineId, ModeId)> {
        self.items.modes[mode].machine.map(|id| (id, self.items.machines[id].within))
    }

    fn check_drivers(&self, id: SymbolId) -> Result<(), Error> {
        let symbol = self.names.symbol(id);
        let Some(port) = symbol.port else { return Ok(()) };
        let drivers = &self.definitions[id as usize].drivers;
        let base = self.names.scope(symbol.scope).mode;
        match &drivers[..] {
            [] if port.optional || (port.event && symbol.kind != SymbolKind::Input) => return Ok(()),
            [] => return Err(self.undriven(id)),
            [only] if self.driver_mode(id, only) == base => return Ok(()),
            _ => {}
        }
        // For each mode on the way from a driver up to the port: the machine that the way came through, if any.
        let mut ways: FxHashMap<ModeId, (Option<MachineId>, &Driver)> = FxHashMap::default();
        for driver in drivers.iter().filter(|driver| !matches!(driver, Driver::Emit)) {
            let mut mode = self.driver_mode(id, driver);
            let mut through = None;
            if !self.is_inside(mode, base) {
                return Err(Error::new(format!(
                    "`{}` is in a mode that this wire is outside of",
                    self.names.symbol_path(id)
                ))
                .at(self.place_of(id, driver))
                .with_help("move the wire into that mode"));
            }
            loop {
                match (ways.insert(mode, (through, driver)), self.machine_of(mode)) {
                    (Some((other, _)), _) if other.is_some() && other == through => break,
                    (Some((_, earlier)), _) => return Err(self.driven_twice(id, earlier, driver)),
                    (None, Some((machine, outer))) if mode != base => {
                        mode = outer;
                        through = Some(machine);
                    }
                    (None, _) => break,
                }
            }
        }
        let machines = ways.values().filter_map(|&(through, _)| through);
        let siblings = machines.flat_map(|machine| &self.items.machines[machine].modes);
        match siblings.filter(|mode| !ways.contains_key(mode)).min().filter(|_| !port.event && !port.optional) {
            None => Ok(()),
            Some(&mode) => {
                let path = self.names.symbol_path(id);
                let name = &symbol.name;
                Err(Error::new(format!(
                    "the mode `{}` does not define `{path}`, though others do",
                    self.names.mode_path(Global(mode))
                ))
                .at(&self.names.scope(self.names.modes[Global(mode)]).name.place)
                .with_help(format!("give `{name}` a value in every mode")))
            }
        }
    }

    fn place_of<'s>(&'s self, id: SymbolId, driver: &'s Driver) -> &'s Place {
        if let Driver::Wire { at, .. } = driver { &at.place } else { &self.names.symbol(id).name.place }
    }

    fn undriven(&self, id: SymbolId) -> Error {
        let symbol = self.names.symbol(id);
        let path = self.names.symbol_path(id);
        let holder = &self.names.scope(symbol.scope).name;
        if symbol.kind == SymbolKind::Input && symbol.scope != ROOT {
            return Error::new(format!("the input `{path}` is not connected"))
                .at(&holder.place)
                .with_help(format!("add a wire: \"SOURCE -> {holder}.{}\"", symbol.name));
        }
        let error = Error::new(format!("nothing defines the output `{path}`")).at(&symbol.name.place);
        error.with_help("give it a `let` or a `state` of the same name, or a wire")
    }

    fn driven_twice(&self, id: SymbolId, first: &Driver, second: &Driver) -> Error {
        let describe = |driver: &Driver| match driver {
            Driver::Wire { source, .. } => format!("`{}`", self.names.symbol_path(*source)),
            _ => "its own definition".to_owned(),
        };
        let path = self.names.symbol_path(id);
        let by = format!("{} and by {}", describe(first), describe(second));
        let is_event = self.names.symbol(id).port.is_some_and(|port| port.event);
        let in_modes = self.driver_mode(id, first) != TOP || self.driver_mode(id, second) != TOP;
        let help = match (is_event, in_modes) {
            (true, _) => "remove one, or join them with a `Merge`",
            (false, true) => "remove one, or put them in different modes of one machine",
            (false, false) => "remove one, or add them with a `Sum`",
        };
        Error::new(format!("`{path}` is driven twice: by {by}")).at(self.place_of(id, second)).with_help(help)
    }
}
