//! The dataflow graph: what fires, and what passes between.

use epicycle_kernel::{Error, Name, Part, Place};

pub type NodeId = usize;
pub type EdgeId = usize;

/// Something that fires.
pub struct Node {
    /// What messages call it.
    pub label: String,
    pub place: Place,
    /// The part that it is active with.
    pub part: Part,
    /// Whether its results come a microstep after it fires, as a machine's do.
    pub reacts: bool,
    /// Whether the model around the composite reads it.
    pub is_output: bool,
}

/// The form in which a reader wants a token.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Reading {
    /// As a held value. An absent event leaves the value as it was.
    Value,
    /// As an event in the microstep of the firing. A signal is present at every firing.
    Event,
    /// As a held boolean: whether there was an event.
    Presence,
}

/// Where the tokens of an edge are read from.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Tap {
    /// A variable, by its handle.
    Name(Name),
    /// One of the survey's functions of time.
    Time(usize),
    /// The buffer of an earlier edge.
    Buffer(EdgeId),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Tokens {
    pub tap: Tap,
    pub are_events: bool,
    pub reading: Reading,
    /// Whether they are events that may come at any time.
    pub are_untimed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Carries {
    Tokens(Tokens),
    /// Only the order of firing.
    Order,
    /// The choice of a mode, which must stand until the actors in the mode have fired.
    Mode,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Edge {
    pub from: NodeId,
    pub to: NodeId,
    pub carries: Carries,
    pub produced: usize,
    pub consumed: usize,
    /// The tokens that it holds at the start.
    pub delay: usize,
    /// Whether it comes from a state, whose old value will do if a loop leaves no other.
    pub is_soft: bool,
    /// Whether a buffer lies on it, which takes a microstep to pass. Otherwise the reader reads the tap itself.
    pub is_buffered: bool,
    /// Whether its events are wanted a microstep after the firing, to join those that the reader emits.
    pub is_late: bool,
}

impl Edge {
    pub fn new(from: NodeId, to: NodeId, carries: Carries) -> Edge {
        Edge {
            from,
            to,
            carries,
            produced: 1,
            consumed: 1,
            delay: 0,
            is_soft: false,
            is_buffered: false,
            is_late: false,
        }
    }

    pub fn is_plain(&self) -> bool {
        (self.produced, self.consumed, self.delay) == (1, 1, 0)
    }

    pub fn tokens(&self) -> Option<Tokens> {
        if let Carries::Tokens(tokens) = self.carries { Some(tokens) } else { None }
    }
}

#[derive(Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

impl Graph {
    /// The error for nodes that all wait. `blocker` gives the node that each one waits for.
    pub fn deadlock(&self, start: NodeId, blocker: impl Fn(NodeId) -> NodeId) -> Error {
        const LISTED: usize = 40;
        let mut seen = indexmap::IndexSet::new();
        let mut node = start;
        while seen.insert(node) {
            node = blocker(node);
        }
        let circle = seen.iter().skip(seen.get_index_of(&node).unwrap_or(0)).rev();
        let mut labels: Vec<&str> =
            [&node].into_iter().chain(circle).map(|node| self.nodes[*node].label.as_str()).collect();
        labels.dedup();
        if labels.len() > LISTED {
            labels.splice(LISTED..labels.len() - 1, ["..."]);
        }
        Error::new(format!("deadlock: this dataflow loop has too few tokens to start: {}", labels.join(" -> ")))
            .at(&self.nodes[node].place)
            .with_help("put a `UnitDelay` in the loop, or give one of its inputs a `delay`")
    }
}
