//! The actors that the director adds: its counter, and the buffers on edges. Each has one result, `y`.

use super::graph::{Edge, Reading, Tokens};
use epicycle_kernel::{Body, Expr, ExprKind, Transition, Var, math};

/// How many events from outside the schedule may wait for their firings.
const INBOX: usize = 32;

fn transition() -> Transition {
    Transition::new().quiet()
}

/// One time of a round at which something fires.
pub struct Slot {
    /// How far through the period it is.
    pub fraction: f64,
    /// The count at its first microstep, and the one at which the counter then rests.
    pub first: usize,
    pub rest: usize,
}

/// Counts through the schedule, one count to a microstep.
pub fn counter(period: Expr, offset: Expr, slots: &[Slot]) -> Body {
    let mut body = Body::default();
    let period = body.param("period", period);
    let offset = body.param("offset", offset);
    body.require("0 < period < inf", "give the director a positive period");
    body.require("offset >= 0", "give the director an offset of 0 or more");
    let round = body.state("round", 0);
    let slot = body.state("slot", 0);
    let idle = slots.last().map_or(0, |slot| slot.rest) as f64;
    let count = body.state("y", idle);
    let rest = body.state("rest", idle);
    let of_slot = |field: fn(&Slot) -> f64| match slots {
        [only] => field(only).into(),
        _ => Expr::data(slots.iter().map(field).collect::<Vec<_>>()).at(slot),
    };
    let is_last = slot.equals(slots.len() as f64 - 1.0);
    let start = transition().at(offset + (round + of_slot(|slot| slot.fraction)) * period);
    let start = start.set(count, of_slot(|slot| slot.first as f64)).set(rest, of_slot(|slot| slot.rest as f64));
    body.transition(
        start.set(slot, math::select(&is_last, 0, slot + 1)).set(round, math::select(&is_last, round + 1, round)),
    );
    body.transition(transition().guard(count.lt(rest)).set(count, count + 1));
    body
}

/// When a buffer acts, in terms of the counter.
pub struct Timetable {
    pub push: Expr,
    pub pop: Expr,
    /// At a pop, the position of the newest token to hand over: among those being made, and then those being kept.
    pub position: Expr,
    /// The number of tokens to keep.
    pub length: usize,
}

/// The tokens being made and then those being kept, newest first.
struct Row {
    tokens: Vec<Expr>,
    kept: Vec<Var>,
}

impl Row {
    fn new(body: &mut Body, name: &str, length: usize, blank: &Expr, made: impl FnOnce(&[Var]) -> Vec<Expr>) -> Row {
        let kept: Vec<Var> = (0..length).map(|i| body.state(&format!("{name}{i}"), blank)).collect();
        Row { tokens: made(&kept).into_iter().chain(kept.iter().map(|state| (*state).into())).collect(), kept }
    }

    fn shift(&self, push: Transition) -> Transition {
        self.kept.iter().zip(&self.tokens).fold(push, |push, (state, token)| push.set(*state, token))
    }

    fn at(&self, position: &Expr, older: usize) -> Expr {
        if let ExprKind::Number(position) = position.kind() {
            return self.tokens[*position as usize + older].clone();
        }
        let choices = self.tokens[older..].iter().enumerate().rev().skip(1);
        let oldest = self.tokens[self.tokens.len() - 1].clone();
        choices.fold(oldest, |otherwise, (i, token)| math::select(position.equals(i as f64), token, otherwise))
    }
}

/// Takes the tokens of `source` as they are made, and hands them over as they are wanted.
pub fn buffer(source: &Expr, edge: &Edge, tokens: Tokens, timetable: &Timetable) -> Body {
    let mut body = Body::default();
    let token = |i: usize| if edge.produced == 1 { source.clone() } else { source.at(i as f64) };
    let blank = math::like(token(0));
    if edge.produced > 1 {
        let is_block = math::len(math::like(source)).equals(edge.produced as f64);
        body.require(is_block, "give an output with a rate an array of that many tokens");
    }
    let length = timetable.length.max(usize::from(tokens.are_events));
    let values = Row::new(&mut body, "value", length, &blank, |kept| match tokens.are_events {
        true => vec![math::select(math::present(source), source, kept[0])],
        false => (0..edge.produced).rev().map(token).collect(),
    });
    let mut push = values.shift(transition().guard(&timetable.push));
    let mut is_present = Expr::from(true);
    if tokens.are_events {
        let flags = Row::new(&mut body, "present", timetable.length, &false.into(), |_| vec![math::present(source)]);
        push = flags.shift(push);
        is_present = flags.at(&timetable.position, 0);
    }

    let block = |each: &dyn Fn(usize) -> Expr| match edge.consumed {
        1 => each(0),
        count => Expr::array((0..count).rev().map(each)),
    };
    let handed = block(&|older| values.at(&timetable.position, older));
    let pop = transition().guard(&timetable.pop);
    let pop = match tokens.reading {
        Reading::Event => pop.guard(&timetable.pop & is_present).emit_value(body.event_output("y: any"), handed),
        Reading::Presence => pop.set(body.state("y", false), is_present),
        Reading::Value => pop.set(body.state("y", block(&|_| blank.clone())), handed),
    };
    body.transition(pop);
    if length > 0 {
        body.transition(push);
    }
    body
}

/// Keeps events that come at any time, and hands over one at each firing. Too many block the run, and none is lost.
pub fn inbox(source: &Expr, pop: &Expr) -> Body {
    let mut body = Body::default();
    let places = Row::new(&mut body, "value", INBOX + 1, &math::like(source), |_| Vec::new()).kept;
    let waiting = body.state("events_waiting_for_a_firing", 0);
    let y = body.event_output("y: any");
    body.invariant(waiting.le(INBOX as f64));
    let arrives = math::present(source);
    let passes = pop & waiting.equals(0);
    let leave = transition().guard(pop & waiting.gt(0)).set(waiting, waiting - 1).emit_value(y, places[0]);
    let mut arrive = transition().guard(&arrives & !&passes).set(waiting, waiting + 1);
    for (i, place) in places.iter().enumerate() {
        arrive = arrive.set(*place, math::select(waiting.equals(i as f64), source, *place));
    }
    body.transition(arrive);
    body.transition(places.windows(2).fold(leave, |leave, pair| leave.set(pair[0], pair[1])));
    body.transition(transition().guard(arrives & passes).emit_value(y, source));
    body
}

/// Keeps what a condition was at the firing before. It starts true, so that nothing rises at the first.
pub fn memory(condition: Expr, fires: &Expr) -> Body {
    let mut body = Body::default();
    let before = body.state("y", true);
    body.transition(transition().guard(fires).set(before, condition));
    body
}
