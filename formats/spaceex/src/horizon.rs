//! Turns the config's limits on visits and jumps into a stop time, by running the model once.

use super::algebra::{Bound, evaluate, names, solve};
use super::config::Config;
use super::initial::Start;
use super::policy::clocks;
use super::system::{Automaton, Location, System};
use epicycle_director::{Interest, Observer, Occurrence, Plan, Status};
use epicycle_kernel::{Choice, Error, Model, Name, Registry, Run, SuperdenseTime};

/// The bound on jumps where neither the config nor a clock gives one.
const DEFAULT_JUMPS: u64 = 1_000;

/// How long the last visit lasts at least, where the config does not say.
const DEFAULT_VISIT: f64 = 10.0;

/// How long the trial run waits for another jump, where the config does not say.
const LONGEST_WAIT: f64 = 1e6;

/// The trial run gives up after this many steps, so that loading stays quick. A fuzzer needs it quicker still.
const MOST_STEPS: u64 = if cfg!(fuzzing) { 300 } else { 200_000 };

struct Stop {
    time: f64,
    /// The end of the sentence "The run stops ...".
    reason: String,
}

/// Gives the model its `stop` and its `choice`, and says why in its description.
pub(super) fn settle(model: &mut Model, system: &System, start: &Start, config: &Config) -> Result<(), Error> {
    let deadline = deadline(system, start);
    let Stop { time, reason } = if system.edges().next().is_some() {
        let (choice, stop) = choose(model, config, deadline)?;
        model.run.choice = Some(choice);
        model.body.description += match choice {
            Choice::Latest => "A jump is optional, and is taken when an invariant forces it (`choice = \"latest\"`).\n",
            _ => {
                "A jump is optional, and is taken at once (`choice = \"earliest\"`), as waiting would block the run.\n"
            }
        };
        stop
    } else if deadline < config.time_horizon.unwrap_or(f64::INFINITY) {
        at_deadline(deadline)
    } else {
        last_visit(0.0, config)
    };
    model.run.stop = Some(time);
    model.body.description += &format!("The run stops {reason}.\n");
    Ok(())
}

/// Waiting is the default, but it misses a guard that closes before the invariant ends.
fn choose(model: &Model, config: &Config, deadline: f64) -> Result<(Choice, Stop), Error> {
    let plan = Plan::new(model, &Registry::default())?;
    let (late, blocked) = trial(&plan, Choice::Latest, config, deadline)?;
    if let Some(time) = blocked
        && let (early, None) = trial(&plan, Choice::Earliest, config, deadline)?
        && early.time > time
        && plan
            .start(settings(early.time, Choice::Earliest).max_steps(MOST_STEPS).max_transitions(MOST_STEPS))?
            .run(&mut ())
            .time
            > time
    {
        return Ok((Choice::Earliest, early));
    }
    Ok((Choice::Latest, late))
}

fn settings(stop: f64, choice: Choice) -> Run {
    Run::until(stop).choice(choice).rtol(1e-8).atol(1e-11)
}

/// When the variable that tells the time passes its bound in every location of some automaton.
fn deadline(system: &System, start: &Start) -> f64 {
    let clocks = clocks(system);
    let constants = start.constants(system);
    // Only its name tells the time of the run from a level that rises at the rate 1, whose bound may be a real block.
    let is_time = |name: &Name| {
        let lower = name.to_lowercase();
        clocks.contains(name) && (lower.contains("time") || lower.split('_').any(|word| matches!(word, "t" | "gt")))
    };
    let of_location = |location: &Location| {
        let times = location.invariant.iter().filter_map(|conjunct| {
            let clock = names([conjunct]).into_iter().find(is_time)?;
            let Bound::Upper(limit) = solve(conjunct, clock, &constants)? else { return None };
            Some((evaluate(&limit, &constants)? - start.value(clock)?).max(0.0))
        });
        times.fold(f64::INFINITY, f64::min)
    };
    let of_automaton = |automaton: &Automaton| {
        automaton.locations.iter().filter(|location| !location.urgent).map(of_location).reduce(f64::max)
    };
    system.automata.iter().filter_map(of_automaton).fold(f64::INFINITY, f64::min)
}

fn at_deadline(time: f64) -> Stop {
    Stop { time, reason: "when the time reaches its bound in the invariants".to_owned() }
}

/// The end of a visit that starts at `entry` and that no jump ends.
fn last_visit(entry: f64, config: &Config) -> Stop {
    // The time of a jump is not known to more digits than these.
    let after =
        |length: f64| if entry == 0.0 { length } else { format!("{:.6e}", entry + length).parse().unwrap_or(length) };
    match config.time_horizon {
        Some(horizon) => Stop {
            time: after(horizon),
            reason: format!("when a visit to a location has lasted {horizon}, by `time-horizon`"),
        },
        None => Stop {
            time: after(entry.max(DEFAULT_VISIT)),
            reason: "at a time of the import's choosing: the config has no `time-horizon`".to_owned(),
        },
    }
}

/// The times of jumps. Automata that jump together make one.
#[derive(Default)]
struct Jumps {
    times: Vec<SuperdenseTime>,
}

impl Observer for Jumps {
    fn interest(&self) -> Interest {
        Interest::EVENTS
    }

    fn event(&mut self, event: &Occurrence) {
        self.times.extend((self.times.last() != Some(&event.time)).then_some(event.time));
    }
}

/// The stop time for one choice, and the time at which the run is blocked, if that comes first.
fn trial(plan: &Plan, choice: Choice, config: &Config, deadline: f64) -> Result<(Stop, Option<f64>), Error> {
    let most_jumps = config.iter_max.unwrap_or(if deadline.is_finite() { u64::MAX } else { DEFAULT_JUMPS });
    let patience = config.time_horizon.unwrap_or(if deadline.is_finite() { deadline } else { LONGEST_WAIT });
    let end = deadline.min(patience * (most_jumps.min(MOST_STEPS) + 2) as f64).min(f64::MAX);
    let mut simulation = plan.start(settings(end, choice))?;
    let mut jumps = Jumps::default();
    let mut counted = 0;
    let mut entry = 0.0;
    let mut reached = 0.0;
    let mut status = None;
    for _ in 0..MOST_STEPS {
        let ending = simulation.step(&mut jumps).map(|outcome| (Some(outcome.status), outcome.time));
        (status, reached) = ending.unwrap_or((None, simulation.time().t));
        for jump in &jumps.times[counted..] {
            if jump.t > entry + patience {
                break;
            }
            // The step into `forbidden` is no jump of the model's.
            let is_alarm = status == Some(Status::Finished) && reached == jump.t && reached < end;
            // Unless the config asks for it, an endless instant is not cut off but reported.
            if counted as u64 >= most_jumps && !is_alarm && (config.iter_max.is_some() || jump.t > entry) {
                return Ok((before_jump(&jumps.times[..=counted], config), None));
            }
            counted += 1;
            entry = jump.t;
        }
        if reached > entry + patience {
            return Ok((last_visit(entry, config), None));
        } else if status.is_some() {
            break;
        }
    }
    let stop = match (status, config.time_horizon) {
        _ if deadline.is_finite() => at_deadline(deadline),
        // A trajectory that overflows long after its last jump is not what the model is about.
        (Some(Status::Failed) | None, None) => last_visit(entry, config),
        (None, _) if reached > patience => Stop {
            time: reached,
            reason: format!("where the import gave up looking for its end, after {MOST_STEPS} steps"),
        },
        (_, None) => last_visit(reached, config),
        _ => last_visit(entry, config),
    };
    Ok((stop, (status == Some(Status::Blocked)).then_some(reached)))
}

/// A round time that is just before the last of `jumps`, by enough that a coarser solver finds the jump beyond it too.
fn before_jump(jumps: &[SuperdenseTime], config: &Config) -> Stop {
    let time = jumps.last().map_or(0.0, |jump| jump.t);
    let visit = time - jumps.iter().rfind(|jump| jump.t < time).map_or(0.0, |jump| jump.t);
    let exponent = visit.log10().round() - 3.0;
    let round = format!("{}e{exponent}", (time / 10f64.powf(exponent)).round() - 1.0).parse().unwrap_or(time);
    let why = if config.iter_max.is_some() { "by `iter-max`" } else { "as the config has no `iter-max`" };
    Stop { time: round, reason: format!("just before jump {}, {why}", jumps.len()) }
}
