//! Finds out whether events or a signal drive a discrete-time actor, before the actors around it have been expanded.

use super::Elaborator;
use crate::names::ScopeId;
use epicycle_kernel::{ActorType, Body, Definition, Instance, Pace, Timing};

/// The bodies in which a name is looked for, outermost first.
type Chain<'a> = Vec<&'a Body>;

enum Source<'a> {
    Known {
        is_event: bool,
    },
    /// The output of another discrete-time actor, which carries what its input does.
    Samples(Chain<'a>, &'a str, &'a Instance, &'static ActorType),
}

impl<'a> Elaborator<'a> {
    pub(super) fn timing(
        &mut self,
        parent: ScopeId,
        name: &'a str,
        instance: &'a Instance,
        actor: &'static ActorType,
    ) -> Timing {
        if self.paces[parent as usize] == Pace::Fired {
            return Timing::Fired;
        }
        if !actor.ports().iter().any(|port| port.samples) {
            return Timing::Signals;
        }
        let mut chain: Chain = self.names.outward(parent).map(|scope| self.bodies[scope as usize]).collect();
        chain.reverse();
        let mut source = Source::Samples(chain, name, instance, actor);
        let mut passed = Vec::new();
        let is_event = loop {
            match source {
                Source::Known { is_event } => break is_event,
                Source::Samples(chain, name, instance, actor) => {
                    // Meeting an actor again, on a loop of such actors, finds the answer for signals.
                    if let Some(known) = self.event_driven.get(&(instance as *const Instance)) {
                        break *known;
                    }
                    self.event_driven.insert(instance, false);
                    passed.push(instance as *const Instance);
                    source = self.driver(&chain, name, actor).unwrap_or(Source::Known { is_event: false });
                }
            }
        };
        self.event_driven.extend(passed.into_iter().map(|instance| (instance, is_event)));
        if is_event { Timing::Events } else { Timing::Signals }
    }

    /// What drives the input of samples of the actor `name`, which stands in the last body of `chain`.
    fn driver(&self, chain: &[&'a Body], name: &str, actor: &ActorType) -> Option<Source<'a>> {
        let end = format!("{name}.{}", actor.ports().iter().find(|port| port.samples && port.input)?.name);
        let mut pending = vec![chain.to_vec()];
        while let Some(chain) = pending.pop() {
            let body = *chain.last()?;
            if let Some(wire) = body.wires.iter().find(|wire| wire.to.iter().any(|to| to.as_str() == end)) {
                return self.source(&chain, wire.from.as_str());
            }
            pending
                .extend(body.modes.values().chain(body.regions.values()).map(|inner| [&chain[..], &[inner]].concat()));
        }
        None
    }

    fn source(&self, chain: &[&'a Body], path: &'a str) -> Option<Source<'a>> {
        let known = |body: &Body, port: &str| {
            Some(Source::Known { is_event: body.outputs.get(port).or(body.inputs.get(port))?.event })
        };
        let Some((holder, port)) = path.rsplit_once('.') else { return known(chain.first()?, path) };
        let (inward, name) = holder.rsplit_once('.').unwrap_or(("", holder));
        let (chain, instance) = (1..=chain.len()).rev().find_map(|length| {
            let mut chain = chain[..length].to_vec();
            for step in inward.split('.').filter(|step| !step.is_empty()) {
                let body = *chain.last()?;
                chain.push(body.modes.get(step).or(body.regions.get(step))?);
            }
            let instance = chain.last()?.actors.get(name)?;
            Some((chain, instance))
        })?;
        match (
            &instance.definition,
            self.model.components.get(&instance.kind),
            self.registry.actor(instance.kind.as_str()),
        ) {
            (Some(Definition::Body(body)), ..) | (None, Some(body), _) => known(body, port),
            (&Some(Definition::Library(actor)), ..) | (None, None, Some(actor)) => {
                let stem = port.trim_end_matches(|c: char| c.is_ascii_digit());
                let spec = actor.ports().iter().find(|spec| spec.name == if spec.numbered { stem } else { port })?;
                let is_event = spec.port_type.contains("event");
                Some(if spec.samples {
                    Source::Samples(chain, name, instance, actor)
                } else {
                    Source::Known { is_event }
                })
            }
            _ => None,
        }
    }
}
