//! A body's state chart, before it has any geometry.

use crate::words;
use epicycle_kernel::{Body, Transition};

#[derive(Clone, Copy)]
pub(super) enum State<'a> {
    Mode(&'static str, &'a Body),
    /// The body itself, which has transitions and no modes.
    Whole,
    /// The dot that points at the initial mode.
    Start,
    /// The source of transitions that apply in every mode.
    Any,
}

pub(super) struct Arrow {
    pub from: usize,
    pub to: usize,
    pub label: Vec<String>,
    /// Whether the transition has no `to`, so that nothing is entered again.
    pub stays: bool,
}

pub(super) struct Chart<'a> {
    pub states: Vec<State<'a>>,
    pub arrows: Vec<Arrow>,
    /// Whether the limits kept anything out.
    pub partial: bool,
}

impl<'a> Chart<'a> {
    /// The chart of the first `modes` modes and `arrows` arrows of `body`, if it has a machine.
    pub fn of(body: &'a Body, modes: usize, arrows: usize) -> Option<Chart<'a>> {
        let states = body.modes.iter().take(modes).map(|(name, mode)| State::Mode(name.as_str(), mode)).collect();
        let mut chart = Chart { states, arrows: Vec::new(), partial: body.modes.len() > modes };
        let shown = |name: &str| body.modes.get_index_of(name).filter(|&index| index < modes);
        let initial = body.initial.as_ref().map_or((!body.modes.is_empty()).then_some(0), |name| shown(name.as_str()));
        if let Some(to) = initial {
            let from = chart.add(State::Start);
            chart.arrows.push(Arrow { from, to, label: Vec::new(), stays: false });
        }
        let mut any = None;
        for transition in &body.transitions {
            let Transition { from, to, .. } = transition;
            let mut sources: Vec<usize> = from.iter().filter_map(|name| shown(name.as_str())).collect();
            if from.is_empty() {
                let state = if body.modes.is_empty() { State::Whole } else { State::Any };
                sources.push(*any.get_or_insert_with(|| chart.add(state)));
            }
            for from in sources {
                let Some(target) = to.as_ref().map_or(Some(from), |to| shown(to.as_str())) else { continue };
                if chart.arrows.len() > arrows {
                    chart.partial = true;
                    return Some(chart);
                }
                chart.arrows.push(Arrow {
                    from,
                    to: target,
                    label: words::transition(transition),
                    stays: to.is_none(),
                });
            }
        }
        (!chart.states.is_empty()).then_some(chart)
    }

    fn add(&mut self, state: State<'a>) -> usize {
        self.states.push(state);
        self.states.len() - 1
    }
}
