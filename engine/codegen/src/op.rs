//! The scalar operations that every expression is reduced to.

/// An operation on up to three `f64`s. Truth is 1 or 0, and NaN stands for an undefined truth value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Op {
    // Smooth: the only operations, with `Call`, whose result may vary during a step.
    Copy,
    Add,
    Sub,
    Mul,
    Div,
    Neg,
    /// `a * a`, kept apart because its bounds are tighter than a product's.
    Square,
    Pow,
    Sqrt,
    /// `sign(a) * abs(a)^b`, and the same for `b = 0.5`. They continue a root past the edge of its domain, so that a
    /// solver can step across that.
    SignedPow,
    SignedSqrt,
    Exp,
    Ln,
    Log10,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Atan2,
    Hypot,
    /// `b` if `a` is true, `c` if it is false, NaN if it is NaN. `a` is constant during a step.
    Select,

    // Discrete: applied only to operands that are constant during a step.
    Less,
    LessEqual,
    Equal,
    Not,
    Sign,
    Floor,
    Round,
    /// Whether `a` is a number.
    Given,
    /// A draw from (0, 1): number `b` of the stream `a`.
    Random,
    /// Element `b` of the constant table `a`, or NaN.
    Lookup,
    /// The index of the element of the sorted table `a` that is nearest to `b`.
    Nearest,

    // Latches: set at instants and frozen in between.
    /// The sign of `a` just after the instant.
    Side,
    /// The sign of `a` at the instant: 0 on the boundary.
    SideAt,
    /// The value of `a` at the last instant.
    Latch,
    /// 1 while `a` is finite, and NaN otherwise.
    Finite,

    /// The partial derivative of `a`, the result of a call, by the variable `b`. A tape has a call in its place.
    Slope,
    /// Code outside the tape: a native actor or an algebraic loop. `args[0]` is the index of its call site.
    Call,
}

impl Op {
    /// Every operation that is smooth.
    pub const SMOOTH: [Op; Op::Select as usize + 1] = {
        use Op::*;
        [
            Add, Sub, Mul, Div, Neg, Square, Copy, Select, Pow, Sqrt, Exp, Ln, Log10, Sin, Cos, Tan, Asin, Acos, Atan,
            Sinh, Cosh, Tanh, Atan2, Hypot, SignedPow, SignedSqrt,
        ]
    };

    #[inline]
    pub fn arity(self) -> usize {
        use Op::*;
        match self {
            Call => 0,
            Select => 3,
            Add | Sub | Mul | Div | Pow | SignedPow | Atan2 | Hypot => 2,
            Less | LessEqual | Equal | Random | Lookup | Nearest | Slope => 2,
            _ => 1,
        }
    }

    pub fn is_smooth(self) -> bool {
        self <= Op::Select
    }

    pub fn is_latch(self) -> bool {
        matches!(self, Op::Side | Op::SideAt | Op::Latch | Op::Finite)
    }

    /// The result, with a latch taken as if it were set now. Tables and calls are not known here and give NaN.
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64, c: f64) -> f64 {
        let truth = |holds: bool| if a.is_nan() || b.is_nan() { f64::NAN } else { f64::from(u8::from(holds)) };
        match self {
            Op::Copy | Op::Latch => a,
            Op::Add => a + b,
            Op::Sub => a - b,
            Op::Mul => a * b,
            Op::Div => a / b,
            Op::Neg => -a,
            Op::Square => a * a,
            Op::Pow => power(a, b),
            Op::Sqrt => a.sqrt(),
            Op::SignedPow => power(a.abs(), b).copysign(a),
            Op::SignedSqrt => a.abs().sqrt().copysign(a),
            Op::Exp => a.exp(),
            Op::Ln => a.ln(),
            Op::Log10 => a.log10(),
            Op::Sin => a.sin(),
            Op::Cos => a.cos(),
            Op::Tan => a.tan(),
            Op::Asin => a.asin(),
            Op::Acos => a.acos(),
            Op::Atan => a.atan(),
            Op::Sinh => a.sinh(),
            Op::Cosh => a.cosh(),
            Op::Tanh => a.tanh(),
            Op::Atan2 => a.atan2(b),
            Op::Hypot => a.hypot(b),
            Op::Select if a == 0.0 => c,
            Op::Select if a.is_nan() => f64::NAN,
            Op::Select => b,
            Op::Less => truth(a < b),
            Op::LessEqual => truth(a <= b),
            Op::Equal => truth(a == b),
            Op::Not => 1.0 - a,
            Op::Sign | Op::Side | Op::SideAt => sign(a),
            Op::Floor => a.floor(),
            Op::Round => a.round(),
            Op::Given => f64::from(u8::from(!a.is_nan())),
            Op::Random => draw(a, b),
            Op::Finite if a.is_finite() => 1.0,
            Op::Finite | Op::Lookup | Op::Nearest | Op::Slope | Op::Call => f64::NAN,
        }
    }
}

/// `Lookup` or `Nearest`.
pub fn consult(op: Op, table: &[f64], key: f64) -> f64 {
    if op == Op::Lookup {
        return table.get(key as usize).copied().filter(|_| key as usize as f64 == key).unwrap_or(f64::NAN);
    }
    let above = table.partition_point(|&knot| knot < key).min(table.len().saturating_sub(1));
    match above {
        _ if key.is_nan() => f64::NAN,
        1.. if key - table[above - 1] < table[above] - key => (above - 1) as f64,
        _ => above as f64,
    }
}

/// `powf`, except that it does not hide a NaN as `1^NaN` and `NaN^0` do.
pub fn power(base: f64, exponent: f64) -> f64 {
    if base.is_nan() || exponent.is_nan() { f64::NAN } else { base.powf(exponent) }
}

pub fn sign(value: f64) -> f64 {
    if value == 0.0 { 0.0 } else { value.signum() }
}

/// The output function of SplitMix64 (Steele, Lea and Flood, 2014).
pub fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// Draws are a pure function of stream and count, so rejected steps and look-aheads cannot disturb them.
pub fn draw(stream: f64, count: f64) -> f64 {
    let bits = mix(mix(stream as u64).wrapping_add((count as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)));
    ((bits >> 12) as f64 + 0.5) / (1u64 << 52) as f64
}

/// An index into a register file.
pub type Reg = u32;

/// `registers[out] = op(registers[args])`. Arguments beyond the arity are 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Instr {
    pub op: Op,
    pub out: Reg,
    pub args: [Reg; 3],
}

impl Instr {
    #[inline]
    pub fn operands(&self) -> &[Reg] {
        &self.args[..self.op.arity()]
    }

    #[inline(always)]
    pub fn value(&self, registers: &[f64]) -> f64 {
        let [a, b, c] = self.args.map(|reg| registers[reg as usize]);
        self.op.apply(a, b, c)
    }
}
