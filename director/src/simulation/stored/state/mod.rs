//! The state of a run in the model's own names. It holds nothing that depends on how a build lays the model out, so
//! every later release can go on from it.
//!
//! These types and the names in `catalogue` are the stored format. A field may be added only with a default that means
//! what its absence meant.

mod capture;
mod catalogue;
mod restore;

use super::value::{Number, Value};
use crate::halt::Halt;
use crate::simulation::Stats;
use crate::time::Time;
use crate::zeno_detector::History;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

type Table<T> = BTreeMap<String, T>;

/// What is kept of a run as a whole. It is read together with the exact snapshot, too.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Progress {
    pub now: Time,
    pub microstep: u32,
    pub has_started: bool,
    stop: f64,
    /// The parameters, inputs and initial values that have been given.
    given: Table<Value>,
    /// The columns of the trace whose settings are about to change, with what they have held.
    replaced: Vec<(usize, Number)>,
    /// What counts against `max_steps` and `max_transitions`.
    steps: u64,
    pub transitions: u64,
    last_transition: Option<String>,
    conflicts: Vec<StoredConflict>,
    /// The solvers' work, and the slides, that an earlier resuming has carried over.
    earlier_work: Stats,
    #[serde(default)]
    earlier_warnings: Vec<String>,
    resumed_slides: Vec<StoredSlide>,
    pub ending: Option<Halt>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredConflict {
    transitions: Vec<String>,
    first_time: f64,
    count: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredSlide {
    name: String,
    from: Option<String>,
    to: Option<String>,
}

/// What the subsystems hold just before an instant at the present time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct State {
    /// Continuous and discrete, the library's included.
    pub states: Table<Value>,
    /// The mode that each machine is in, or was in when it was last active.
    pub modes: Table<String>,
    /// The reading of each mode's clock.
    clocks: Table<Time>,
    /// The last values of the signals of inactive modes.
    held: Table<Value>,
    /// What is left of each `rate`'s hazard, how many numbers each random stream has given, what each `rises` has last
    /// seen, and when each optional transition is due.
    memories: Table<Value>,
    /// How far each state and each hazard may be off.
    uncertainties: Table<Number>,
    /// The last results of native actors and of algebraic loops, from which the next are found.
    results: Table<Value>,
    /// Each native actor that is running, or is frozen with its mode.
    natives: Table<StoredNative>,
    /// Events for the next microstep, and those that the host has sent for later.
    events: Vec<StoredEvent>,
    host_events: Vec<(Time, StoredEvent)>,
    /// The states that the host has set for the coming instant, and the old values of the settings that it has changed.
    assigned: Table<Value>,
    superseded: Table<Value>,
    /// What the once rule holds back, if there has been an instant at the present time.
    fired: Table<StoredFiring>,
    slides: Vec<StoredSlide>,
    /// The modes that are active only as the far side of a slide.
    sliding_modes: Vec<String>,
    /// When each transition has fired and each branch has switched, from which a Zeno limit is foreseen.
    histories: Table<History>,
    zeno_limits: Vec<StoredLimit>,
    /// Why the run is about to end.
    halt: Option<Halt>,
    /// The rest of the witness that the run follows.
    choices: Option<Vec<u32>>,
    work: Stats,
    warnings: Vec<String>,
    /// The surfaces that have settled, or have only just left their boundary, and so keep their sides.
    holds: Table<StoredHold>,
    /// The boundary layers, each as wide as 2 to this power.
    #[serde(default)]
    layers: Table<i16>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredHold {
    side: f64,
    value: Number,
    /// The width of its band, if it has settled.
    band: Option<f64>,
    is_wide: bool,
    #[serde(default)]
    is_fed: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredNative {
    state: Value,
    /// The readings of its mode's clock at which it has asked to fire, the latest first.
    agenda: Vec<[Number; 2]>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredEvent {
    port: String,
    /// Each element of its value, after its index.
    value: Vec<(u32, Value)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredFiring {
    is_rearmed: bool,
    last_microstep: u32,
    times: u32,
}

/// A Zeno limit that has been found, and not yet been passed. The states are already those at the limit.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredLimit {
    time: Time,
    machines: Vec<String>,
    /// The continuous states that stand still until then.
    states: Vec<String>,
    cause: String,
}

impl State {
    /// Forgets what is only true of the last instant's very states.
    pub fn forget_instant(&mut self) {
        self.events.clear();
        self.fired.clear();
        self.uncertainties.clear();
        self.histories.clear();
        self.holds.clear();
        self.zeno_limits.clear();
        self.sliding_modes.clear();
        self.halt = None;
    }
}
