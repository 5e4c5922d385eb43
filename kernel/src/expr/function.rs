//! The built-in functions.

use std::ops::RangeInclusive;

macro_rules! functions {
    ($($(#[$doc:meta])* $variant:ident $name:literal $arity:expr,)*) => {
        /// A built-in function. Those of one real apply to each element of an array.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Function {
            $(#[doc = concat!("`", $name, "`")] $(#[$doc])* $variant,)*
        }

        impl Function {
            /// Every function.
            pub const ALL: &[Function] = &[$(Function::$variant),*];

            /// The name in expressions.
            pub fn name(self) -> &'static str {
                match self {
                    $(Function::$variant => $name,)*
                }
            }

            /// How many arguments it takes.
            pub fn arity(self) -> RangeInclusive<usize> {
                match self {
                    $(Function::$variant => $arity,)*
                }
            }
        }
    };
}

functions! {
    Sin "sin" 1..=1,
    Cos "cos" 1..=1,
    Tan "tan" 1..=1,
    Asin "asin" 1..=1,
    Acos "acos" 1..=1,
    Atan "atan" 1..=1,
    Atan2 "atan2" 2..=2,
    Sinh "sinh" 1..=1,
    Cosh "cosh" 1..=1,
    Tanh "tanh" 1..=1,
    Exp "exp" 1..=1,
    Ln "ln" 1..=1,
    Log10 "log10" 1..=1,
    Sqrt "sqrt" 1..=1,
    Hypot "hypot" 2..=usize::MAX,
    Abs "abs" 1..=1,
    Sign "sign" 1..=1,
    Floor "floor" 1..=1,
    Ceil "ceil" 1..=1,
    /// with halves rounded away from zero.
    Round "round" 1..=1,
    /// of several arguments, or of the elements of one array.
    Min "min" 1..=usize::MAX,
    /// of several arguments, or of the elements of one array.
    Max "max" 1..=usize::MAX,
    /// of a value, a lower and an upper limit.
    Clamp "clamp" 3..=3,
    Sum "sum" 1..=1,
    Dot "dot" 2..=2,
    Norm "norm" 1..=1,
    /// gives the number of elements of a vector, or of rows of a matrix.
    Len "len" 1..=1,
    /// of a sorted vector and a value: how many elements are at most that value.
    Locate "locate" 2..=2,
    /// of a pattern and any number of values: the first value that has the pattern's type, spread to its shape, or
    /// zeros if none is given. Only the pattern's type is used, so a state can start `like` a signal.
    Like "like" 1..=usize::MAX,
    /// of an event port.
    Present "present" 1..=1,
    /// is true for the one microstep in which its condition turns true.
    Rises "rises" 1..=1,
    /// draws between two limits.
    Uniform "uniform" 2..=2,
    /// draws with a mean and a standard deviation.
    Normal "normal" 2..=2,
    /// draws a waiting time at a rate.
    Exponential "exponential" 1..=1,
}
