//! Actors without memory.

use epicycle_kernel::{Expr, actor};

actor! {
    /// Multiplies: `y = k*u`.
    pub Gain(
        /// A number, a vector that scales element by element, or a matrix.
        k: Number,
    )
    ports {
        /// The input.
        u: In = "real[]",
        /// The product.
        y: Out = "real[]",
    }
    define(body, arguments) {
        body.signal("y", k * u);
    }
}

actor! {
    /// Adds and subtracts: with `signs = "+-"`, `y = u1 - u2`.
    pub Sum(
        /// A `+` or a `-` for each input.
        signs: Text = "++",
    )
    ports {
        /// The terms.
        u: Numbered<In> = "real[]",
        /// The sum.
        y: Out = "real[]",
    }
    define(body, arguments) {
        if signs.is_empty() || signs.contains(|sign| sign != '+' && sign != '-') {
            return Err(arguments.error("signs", format!("`signs` cannot be `{signs}`")).with_help("write `+-`"));
        }
        let terms = u.declare(body, signs.len()).into_iter().zip(signs.chars());
        let terms = terms.map(|(u, sign)| if sign == '-' { -u } else { Expr::from(u) });
        body.signal("y", terms.reduce(|a, b| a + b).unwrap_or(0.into()));
    }
}
