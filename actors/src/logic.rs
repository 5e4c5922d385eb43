//! Comparisons and Boolean logic.

use crate::arguments::count;
use epicycle_kernel::{Expr, actor};

actor! {
    /// Compares two signals, or a signal with a level.
    ///
    /// `y = u1 > u2 + level`, for `op = ">"`
    ///
    /// Each change is located exactly. Left unconnected, `u2` is 0.
    pub Compare(
        /// One of `<`, `<=`, `>`, `>=`, `==` and `!=`.
        op: Text = ">",
    ) {
        /// What is added to `u2`.
        level: Number = "0",
    }
    ports {
        /// The left side.
        u1: In = "real[]",
        /// The right side.
        u2: In = "optional real[]",
        /// Whether the comparison holds.
        y: Out = "bool[]",
    }
    define(body, arguments) {
        arguments.choice("op", &["<", "<=", ">", ">=", "==", "!="])?;
        body.signal("y", format!("u1 {op} u2 + level"));
    }
}

macro_rules! gate {
    ($(#[doc = $doc:literal])* $name:ident, $combine:expr) => {
        actor! {
            $(#[doc = $doc])*
            pub $name(
                /// The number of inputs.
                n: Number = "2",
            )
            ports {
                /// The operands.
                u: Numbered<In> = "bool[]",
                /// The result.
                y: Out = "bool[]",
            }
            define(body, arguments) {
                let operands = u.declare(body, count(arguments, "n")?).into_iter().map(Expr::from);
                body.signal("y", operands.reduce($combine).unwrap_or(false.into()));
            }
        }
    };
}

gate! {
    /// True while all inputs are.
    ///
    /// `y = u1 && u2 && ...`
    And, |a, b| a & b
}

gate! {
    /// True while any input is.
    ///
    /// `y = u1 || u2 || ...`
    Or, |a, b| a | b
}

gate! {
    /// True while an odd number of inputs are.
    ///
    /// `y = u1 != u2`, for two inputs
    Xor, |a, b| a.differs(b)
}

actor! {
    /// Negates.
    ///
    /// `y = !u`
    pub Not()
    ports {
        /// The operand.
        u: In = "bool[]",
        /// Its opposite.
        y: Out = "bool[]",
    }
    define(body, arguments) {
        body.signal("y", !u);
    }
}
