//! The run time's arithmetic on the expressions of a trace: values with their errors, and times.

use epicycle_codegen::op::Op;
use epicycle_codegen::rounding::NEAR_POLE;
use epicycle_codegen::trace::{Recording, Relation, Routine, Value};
use rustc_hash::FxHashMap;

/// Each row of a table up to this long gets a path of its own. That unrolls the schedule of a dataflow.
const SHORT_TABLE: usize = 16;

/// Why a path is left to the directors.
#[derive(Clone, Copy, Debug)]
pub(super) struct Refusal(pub &'static str);

pub(super) type Traced<T = ()> = Result<T, Refusal>;

pub(super) fn refuse_if(condition: bool, why: &'static str) -> Traced {
    if condition { Err(Refusal(why)) } else { Ok(()) }
}

/// A register: its value, and how far that may be off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Bounded {
    pub value: Value,
    pub error: Value,
}

/// As `Time`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Moment {
    pub high: Value,
    pub low: Value,
}

/// Each method mirrors a function of the general path operation for operation, so the bits are the same.
pub(super) struct Numbers<'a> {
    pub recording: Recording<'a>,
    pub zero: Value,
    pub one: Value,
    /// The first index into a short table. The path keeps to its value.
    counter: Option<Value>,
    /// The smooth operations whose results the registers hold at the start, which actions need not compute again.
    pub computed: FxHashMap<(Op, [Value; 2]), Value>,
}

impl<'a> Numbers<'a> {
    pub fn new(mut recording: Recording<'a>) -> Numbers<'a> {
        Numbers {
            zero: recording.constant(0.0),
            one: recording.constant(1.0),
            counter: None,
            computed: FxHashMap::default(),
            recording,
        }
    }

    pub fn constant(&mut self, number: f64) -> Value {
        self.recording.constant(number)
    }

    pub fn exact(&self, value: Value) -> Bounded {
        Bounded { value, error: self.zero }
    }

    pub fn apply(&mut self, op: Op, mut operands: [Value; 3]) -> Traced<Value> {
        let [table, index, _] = operands;
        if let Some(&known) = self.computed.get(&(op, [table, if op.arity() == 1 { table } else { index }])) {
            return Ok(known);
        }
        if op == Op::Lookup
            && self.recording.as_constant(index).is_none()
            && let Some(length @ ..=SHORT_TABLE) = self.recording.table_length(table)
            && *self.counter.get_or_insert(index) == index
        {
            let row = f64::from(self.recording.whole_number(index, length as u32));
            operands[1] = if self.is(index, row) { self.constant(row) } else { index };
        }
        self.recording.apply(op, operands).ok_or(Refusal("a call, or a table that is chosen at run time"))
    }

    pub fn add(&mut self, a: Value, b: Value) -> Value {
        self.recording.smooth(Op::Add, a, b)
    }

    pub fn sub(&mut self, a: Value, b: Value) -> Value {
        self.recording.smooth(Op::Sub, a, b)
    }

    pub fn mul(&mut self, a: Value, b: Value) -> Value {
        self.recording.smooth(Op::Mul, a, b)
    }

    /// `factor * abs(value)`.
    pub fn share_of(&mut self, factor: f64, value: Value) -> Value {
        let [factor, size] = [self.constant(factor), self.recording.abs(value)];
        self.mul(factor, size)
    }

    pub fn max(&mut self, a: Value, b: Value) -> Traced<Value> {
        refuse_if(self.recording.is_undefined(a, b), "an error that is not a number")?;
        Ok(self.larger(a, b))
    }

    pub fn larger(&mut self, a: Value, b: Value) -> Value {
        self.recording.choose(Relation::Less.of(a, b), b, a)
    }

    pub fn is(&mut self, value: Value, number: f64) -> bool {
        let number = self.constant(number);
        self.recording.holds(Relation::Equal.of(value, number))
    }

    pub fn is_less(&mut self, a: Value, b: Value) -> bool {
        self.recording.holds(Relation::Less.of(a, b))
    }

    /// Whether a condition holds. It must have a value.
    pub fn truth(&mut self, condition: Value) -> Traced<bool> {
        if self.is(condition, 0.0) {
            return Ok(false);
        }
        refuse_if(!self.is(condition, 1.0), "a condition that has no value").map(|()| true)
    }

    /// As `rounding::error`.
    pub fn error(&mut self, op: Op, value: Value, [a, b, c]: [Bounded; 3]) -> Value {
        let b = if op.arity() < 2 { a } else { b };
        let inherited = match op {
            Op::Copy | Op::Neg => return a.error,
            Op::Select => return self.recording.choose(Relation::Equal.of(a.value, self.zero), c.error, b.error),
            Op::Add | Op::Sub => self.add_errors(a.error, b.error),
            Op::Mul if [a.error, b.error] == [self.zero; 2] && self.recording.is_finite(value) => self.zero,
            Op::Mul => {
                let [size_a, size_b] = [a, b].map(|it| self.recording.abs(it.value));
                let reach = self.add(size_b, b.error);
                let [first, second] = [self.mul(a.error, reach), self.mul(b.error, size_a)];
                self.add(first, second)
            }
            Op::Square => {
                let twice = self.share_of(2.0, a.value);
                let reach = self.add(twice, a.error);
                self.mul(a.error, reach)
            }
            Op::Div if self.is(b.error, 0.0) => {
                let size = self.recording.abs(b.value);
                self.recording.smooth(Op::Div, a.error, size)
            }
            Op::Div if self.is_far_from_zero(b) => {
                let [quotient, size] = [value, b.value].map(|it| self.recording.abs(it));
                let added = self.mul(quotient, b.error);
                let [above, below] = [self.add(a.error, added), self.sub(size, b.error)];
                self.recording.smooth(Op::Div, above, below)
            }
            _ => return self.recording.routine(Routine::Error(op), [a.value, b.value, a.error, b.error]),
        };
        let own = self.share_of(f64::EPSILON, value);
        self.add_errors(inherited, own)
    }

    /// No error is -0, so adding 0 changes no bit.
    fn add_errors(&mut self, a: Value, b: Value) -> Value {
        match [a, b].map(|it| it == self.zero) {
            [true, _] => b,
            [_, true] => a,
            _ => self.add(a, b),
        }
    }

    fn is_far_from_zero(&mut self, Bounded { value, error }: Bounded) -> bool {
        let [near, size] = [self.constant(NEAR_POLE), self.recording.abs(value)];
        let reach = self.mul(near, error);
        self.is_less(reach, size)
    }

    /// A smooth operation, with its error.
    pub fn bounded(&mut self, op: Op, operands: [Bounded; 3]) -> Traced<Bounded> {
        let value = self.apply(op, operands.map(|it| it.value))?;
        Ok(Bounded { value, error: self.error(op, value, operands) })
    }

    /// As `rounding::is_on_boundary`.
    pub fn is_on_boundary(&mut self, Bounded { value, error }: Bounded) -> bool {
        let size = self.recording.abs(value);
        if self.is_less(error, size) {
            return false;
        }
        (self.recording.holds(Relation::LessEqual.of(size, error)) && self.recording.is_finite(error))
            || self.is(value, 0.0)
    }

    /// As `rounding::side_at`. The path does not keep to the side.
    pub fn side_at(&mut self, Bounded { value, error }: Bounded) -> Traced<Value> {
        let sign = self.apply(Op::Sign, [value; 3])?;
        if error == self.zero || !self.recording.is_finite(error) {
            return Ok(sign);
        }
        let size = self.recording.abs(value);
        Ok(self.recording.choose(Relation::LessEqual.of(size, error), self.zero, sign))
    }

    pub fn plus(&mut self, time: Moment, span: Value) -> Traced<Moment> {
        self.sum(time, Moment { high: span, low: self.zero })
    }

    pub fn minus(&mut self, time: Moment, other: Moment) -> Traced<Moment> {
        let [high, low] = [other.high, other.low].map(|part| self.recording.smooth(Op::Neg, part, part));
        self.sum(time, Moment { high, low })
    }

    fn sum(&mut self, a: Moment, b: Moment) -> Traced<Moment> {
        let rounded = self.add(a.high, b.high);
        if !self.recording.is_finite(rounded) {
            refuse_if(self.recording.is_undefined(rounded, rounded), "a time that has no value")?;
            return Ok(Moment { high: rounded, low: self.zero });
        }
        let taken = self.sub(rounded, a.high);
        let kept = self.sub(rounded, taken);
        let [lost_a, lost_b, lows] = [self.sub(a.high, kept), self.sub(b.high, taken), self.add(a.low, b.low)];
        let lost = self.add(lost_a, lost_b);
        let error = self.add(lost, lows);
        let high = self.add(rounded, error);
        let gained = self.sub(high, rounded);
        Ok(Moment { high, low: self.sub(error, gained) })
    }

    pub fn is_at_or_before(&mut self, time: Moment, other: Moment) -> bool {
        !self.is_less(other.high, time.high)
            && (self.is_less(time.high, other.high) || !self.is_less(other.low, time.low))
    }
}
