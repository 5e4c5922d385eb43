//! The numbers that several mechanisms judge by. Any other stands beside its one use.

/// How many times its estimated error something must be, to count. Dense output, and errors that add up, can be some
/// ten times the estimate.
pub(crate) const CERTAINTY: f64 = 64.0;

/// A surface that stays within this many times its rounding error has settled. Error control can get a few times closer.
pub(crate) const SETTLED: f64 = 4.0 * CERTAINTY;

/// A share that counts as none. It is a million times the rounding error, and a thousandth of the default tolerance.
pub(crate) const NEGLIGIBLE: f64 = 1e-9;

/// What the result of a loop or of native code is taken to be off by, as a share of its terms. Nothing bounds that, so
/// this allows for some thousands of operations.
pub(crate) const CALL_ROUNDING: f64 = 1e-12;

/// A share of a step that is not looked into. Halving gets there in a dozen tries.
pub(crate) const SLIVER: f64 = 1.0 / 4096.0;

/// What has not got anywhere after this many attempts in a row never will. Even gaining one bit in each, it would have
/// used up the digits of a number.
pub(crate) const MOST_ATTEMPTS: u32 = 64;
