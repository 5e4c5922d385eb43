//! The search: breadth first from one instant with a choice to the next, and depth first within such an instant,
//! which is run again from its start for each script of choices.

use super::{Cut, Ending, Exploration, Explorer, Trail, mode_path};
use crate::halt::Status;
use crate::log::{Decisions, Mark, Marks};
use crate::manager::Manager;
use crate::simulation::stored::Recipe;
use crate::simulation::{Interest, ModeChange, Observer, Simulation};
use crate::subsystem::most_microsteps;
use epicycle_codegen::op::Op;
use epicycle_kernel::Name;
use epicycle_plan::digest::Digest;
use epicycle_plan::graph::Node;
use epicycle_plan::ids::TemplateId;
use epicycle_plan::schedule::liveness::Liveness;
use index_vec::IndexVec;
use indexmap::IndexMap;
use rustc_hash::FxHashSet;
use std::collections::VecDeque;
use std::sync::Arc;

/// Roughly how many bytes the waiting runs may take.
const MOST_MEMORY: usize = 1 << 30;
/// When a bound ends the search, this many of the waiting runs are still taken to their end, by first choices.
const SAMPLED_RUNS: usize = 8;

/// A run that waits to be followed.
struct Branch {
    simulation: Simulation,
    trail: usize,
    depth: usize,
}

#[derive(Default)]
struct Entered {
    /// Each after its machine.
    modes: FxHashSet<(Name, Name)>,
}

impl Observer for Entered {
    fn interest(&self) -> Interest {
        Interest::EVENTS
    }

    fn mode(&mut self, change: ModeChange) {
        self.modes.extend(change.mode.map(|mode| (change.machine, mode)));
    }
}

struct Search<'a> {
    bounds: Explorer,
    goes_on: &'a mut dyn FnMut() -> bool,
    liveness: Arc<IndexVec<TemplateId, Liveness>>,
    waiting: VecDeque<Branch>,
    most_waiting: usize,
    seen: FxHashSet<Digest>,
    entered: Entered,
    endings: IndexMap<(Status, Vec<(Name, Name)>), Ending>,
    found: Exploration,
}

pub(super) fn explore(bounds: Explorer, start: &Simulation, goes_on: &mut dyn FnMut() -> bool) -> Exploration {
    let model = &*start.plan.model;
    let mut simulation = start.clone();
    let templates = &model.partition.templates;
    let size: usize = start.manager.subsystems.iter().map(|it| 2000 + 100 * it.store.values().len()).sum();
    let mut search = Search {
        bounds,
        goes_on,
        liveness: Arc::new(templates.iter().map(Liveness::new).collect()),
        waiting: VecDeque::new(),
        most_waiting: (MOST_MEMORY / size).max(SAMPLED_RUNS),
        seen: FxHashSet::default(),
        entered: Entered { modes: start.modes().into_iter().collect() },
        endings: IndexMap::new(),
        found: Exploration {
            endings: Vec::new(),
            reached: Vec::new(),
            unreached: Vec::new(),
            cuts: Vec::new(),
            states: 0,
            merged: 0,
            depth: 0,
            has_optional: templates.iter().any(|template| template.has_optional),
            has_draws: model.graph.nodes().iter().any(|node| matches!(node, Node::Op(Op::Random, _))),
            recipe: Recipe::of(start),
            trails: vec![Trail::default()],
        },
    };
    simulation.manager.log.decisions = Some(Decisions::default());
    simulation.outcome.take_if(|outcome| outcome.status == Status::Interrupted);
    search.waiting.push_back(Branch { simulation, trail: 0, depth: 0 });
    search.run();

    let Search { mut found, entered, endings, .. } = search;
    let names = &model.names;
    let entered = entered.modes.into_iter().map(|(machine, mode)| mode_path(machine, mode));
    let entered: FxHashSet<Name> = entered.collect();
    let modes = names.modes.iter().skip(1).filter(|&&scope| !names.scope(scope).from_library);
    (found.reached, found.unreached) =
        modes.map(|&scope| Name::new(&names.path(scope, ""))).partition(|mode| entered.contains(mode));
    found.endings = endings.into_values().collect();
    let is_finished = |ending: &Ending| ending.outcome.status == Status::Finished;
    found.endings.sort_by(|a, b| is_finished(a).cmp(&is_finished(b)).then(a.outcome.time.total_cmp(&b.outcome.time)));
    found
}

impl Search<'_> {
    fn run(&mut self) {
        while !self.is_spent()
            && let Some(branch) = self.waiting.pop_front()
        {
            if let Some(branch) = self.next_choice(branch) {
                self.branch_out(&branch);
            }
        }
        let waiting = std::mem::take(&mut self.waiting);
        let stride = waiting.len().div_ceil(SAMPLED_RUNS).max(1);
        for mut branch in waiting.into_iter().step_by(stride) {
            while branch.simulation.outcome.is_none() && self.may_step() {
                self.step(&mut branch.simulation, &[], false);
            }
            self.end(branch);
        }
    }

    fn cut(&mut self, cut: Cut) {
        if !self.found.cuts.contains(&cut) {
            self.found.cuts.push(cut);
        }
    }

    fn is_spent(&self) -> bool {
        self.found.cuts.iter().any(|cut| matches!(cut, Cut::States | Cut::Memory | Cut::Interrupted))
    }

    fn may_step(&mut self) -> bool {
        if !(self.goes_on)() {
            self.cut(Cut::Interrupted);
        }
        !self.found.cuts.contains(&Cut::Interrupted)
    }

    /// Takes one solver step or runs one instant, and gives the choices made in it.
    fn step(&mut self, simulation: &mut Simulation, script: &[u32], is_marked: bool) -> Decisions {
        let marks = is_marked.then(|| Marks { liveness: self.liveness.clone(), ..Marks::default() });
        simulation.manager.log.decisions = Some(Decisions { marks, ..Decisions::following(script) });
        simulation.step(&mut self.entered);
        simulation.manager.log.decisions.take().unwrap_or_default()
    }

    /// Takes a run to just before its next instant with a choice, or else to its end. A scout finds that instant, so
    /// that the run need not be copied before every other.
    fn next_choice(&mut self, mut branch: Branch) -> Option<Branch> {
        let mut scout = branch.simulation.clone();
        let mut steps = 0u64;
        while scout.outcome.is_none() {
            if !self.may_step() {
                return None;
            }
            if !self.step(&mut scout, &[], false).taken.is_empty() {
                (0..steps).for_each(|_| drop(self.step(&mut branch.simulation, &[], false)));
                let is_new = self.is_new(&mut branch.simulation, "before");
                return is_new.then_some(branch);
            }
            steps += 1;
        }
        self.end(Branch { simulation: scout, ..branch });
        None
    }

    /// Runs the coming instant in every way that it can go.
    fn branch_out(&mut self, branch: &Branch) {
        let mut scripts = vec![Vec::new()];
        let mut met = FxHashSet::default();
        let mut has_looped = false;
        let room = self.bounds.max_depth.saturating_sub(branch.depth);
        while !self.is_spent()
            && self.may_step()
            && let Some(script) = scripts.pop()
        {
            let mut simulation = branch.simulation.clone();
            let Decisions { taken, marks, .. } = self.step(&mut simulation, &script, true);
            let Marks { passed, has_skipped_orders, .. } = marks.unwrap_or_default();
            let choices: Vec<u32> = taken.iter().map(|choice| choice.chosen).collect();
            // Choices that follow a point which another script has passed are that script's to branch on.
            let meeting = passed.iter().position(|mark| mark.choices >= script.len() && !met.insert(mark.digest));
            let own = meeting.map_or(taken.len(), |index| passed[index].choices);
            for position in script.len()..own.min(room) {
                if self.found.states == self.bounds.max_states {
                    self.cut(Cut::States);
                    break;
                }
                self.found.states += 1;
                scripts.extend(
                    (1..taken[position].alternatives).rev().map(|other| [&choices[..position], &[other]].concat()),
                );
            }
            if has_skipped_orders {
                self.cut(Cut::Orders);
            }
            if own > room {
                self.cut(Cut::Depth);
            }
            if let Some(endless) =
                meeting.filter(|_| !has_looped).and_then(|it| lasso(branch, &choices, &passed[..=it]))
            {
                has_looped = true;
                let mut looping = branch.simulation.clone();
                let choices = self.step(&mut looping, &endless, false).choices();
                self.offer(branch, looping, choices, own.min(room));
            }
            if own <= room || simulation.outcome.is_some() {
                self.offer(branch, simulation, choices, own.min(room));
            }
        }
    }

    fn offer(&mut self, parent: &Branch, mut simulation: Simulation, choices: Vec<u32>, depth: usize) {
        let depth = parent.depth + depth;
        self.found.depth = self.found.depth.max(depth);
        if simulation.outcome.is_none() && !self.is_new(&mut simulation, "after") {
            return;
        }
        self.found.trails.push(Trail { parent: parent.trail, choices });
        let branch = Branch { simulation, trail: self.found.trails.len() - 1, depth };
        if branch.simulation.outcome.is_some() {
            return self.end(branch);
        }
        self.waiting.push_back(branch);
        if self.waiting.len() > self.most_waiting {
            self.cut(Cut::Memory);
        }
    }

    fn end(&mut self, Branch { mut simulation, trail, .. }: Branch) {
        let Some(outcome) = simulation.outcome.take() else { return };
        if self.is_new(&mut simulation, &outcome.status.to_string()) {
            let kind = (outcome.status, outcome.modes.iter().map(|(&machine, &mode)| (machine, mode)).collect());
            self.endings.entry(kind).or_insert(Ending { outcome, count: 0, trail }).count += 1;
        }
    }

    fn is_new(&mut self, simulation: &mut Simulation, occasion: &str) -> bool {
        let is_new = self.digest(simulation).is_none_or(|digest| self.seen.insert(digest.text(occasion)));
        self.found.merged += usize::from(!is_new);
        is_new
    }

    fn digest(&self, simulation: &mut Simulation) -> Option<Digest> {
        let manager = &mut simulation.manager;
        let Manager { now, spent, ref settings, .. } = *manager;
        let mut digest = Digest::default().rounded(now.since(settings.start)).count(manager.host_events.len());
        for (spent, budget) in [(spent.transitions, settings.max_transitions), (spent.steps, settings.max_steps)] {
            digest = digest.word(if budget == u64::MAX { 0 } else { spent });
        }
        for id in manager.subsystems.indices() {
            let (subsystem, mut env) = manager.open(id);
            subsystem.look(&mut env, now, false);
            // Whether it has had its instant at this time, or still has that to come.
            let has_reacted = now.since(subsystem.store.last_instant()) <= env.settings.resolution(now);
            let liveness = &self.liveness[env.plan.layout.template];
            digest = digest.then(subsystem.digest(&mut env, liveness)?).word(has_reacted);
        }
        // What is recorded shows in the outcome, even where nothing else reads it.
        simulation.recorder.read(manager, now);
        Some(simulation.recorder.row.values.iter().fold(digest, |digest, &value| digest.rounded(value)))
    }
}

/// If the last mark is one that the same run has passed before, a script that goes round until the instant is endless.
fn lasso(branch: &Branch, choices: &[u32], passed: &[Mark]) -> Option<Vec<u32>> {
    let (last, earlier) = passed.split_last()?;
    let first = earlier.iter().find(|mark| mark.digest == last.digest)?;
    let rounds = most_microsteps(branch.simulation.plan.model.names.transitions.len());
    Some([&choices[..first.choices], &choices[first.choices..last.choices].repeat(rounds)].concat())
}
