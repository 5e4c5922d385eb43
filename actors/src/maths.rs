//! Arithmetic and routing.

use crate::arguments::{count, total};
use epicycle_kernel::{Arguments, Body, Error, Expr, ExprKind, Function, actor, math};

/// The characters of a text argument that has one for each input.
fn operators(arguments: &Arguments, name: &str, allowed: [char; 2]) -> Result<Vec<char>, Error> {
    let text = arguments.text(name).unwrap_or_default();
    let operators: Vec<char> = text.chars().filter(|c| !c.is_whitespace()).collect();
    if operators.is_empty() || !operators.iter().all(|c| allowed.contains(c)) {
        let [one, other] = allowed;
        let help = format!("write a `{one}` or a `{other}` for each input, as in `{one}{other}`");
        return Err(arguments.error(name, format!("`{name}` cannot be `{text}`")).with_help(help));
    }
    Ok(operators)
}

/// Parses a text argument as an expression, and declares an input for each name in it.
pub fn formula(body: &mut Body, arguments: &Arguments, name: &str) -> Result<Expr, Error> {
    let place = arguments.place(name);
    let formula = Expr::parse_at(arguments.text(name).unwrap_or_default(), &place)?;
    let mut unvisited = vec![&formula];
    while let Some(expr) = unvisited.pop() {
        match expr.kind() {
            ExprKind::Name(input) if ["t", "elapsed", "pi", "inf"].contains(&input.as_str()) => {}
            ExprKind::Name(input) if !input.is_identifier() || body.outputs.contains_key(input.as_str()) => {
                return Err(Error::new(format!("`{input}` cannot be the name of an input"))
                    .at(expr.place())
                    .with_help("write `u1`, `u2` and so on, and wire the signals to them"));
            }
            ExprKind::Name(input) if !body.inputs.contains_key(input.as_str()) => {
                body.input(&format!("{input}: any"));
            }
            ExprKind::Call(Function::Present, _) => {
                return Err(Error::new("the inputs of this actor are signals, not events")
                    .at(expr.place())
                    .with_help("use `present` in a `let` or a guard"));
            }
            _ => unvisited.extend(expr.operands().rev()),
        }
    }
    Ok(formula)
}

actor! {
    /// Multiplies by a constant.
    ///
    /// `y = k*u`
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
    /// Adds and subtracts.
    ///
    /// `y = u1 - u2`, for `signs = "+-"`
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
        let signs = operators(arguments, "signs", ['+', '-'])?;
        let mut terms = u.declare(body, signs.len()).into_iter().zip(signs);
        let first = terms.next().map(|(u, sign)| if sign == '-' { -u } else { u.into() });
        body.signal("y", terms.fold(total(first), |sum, (u, sign)| if sign == '-' { sum - u } else { sum + u }));
    }
}

actor! {
    /// Multiplies and divides.
    ///
    /// `y = u1/u2`, for `ops = "*/"`
    ///
    /// Vectors combine element by element. With a matrix, `*` is the matrix product.
    pub Product(
        /// A `*` or a `/` for each input.
        ops: Text = "**",
    )
    ports {
        /// The factors.
        u: Numbered<In> = "real[]",
        /// The product.
        y: Out = "real[]",
    }
    define(body, arguments) {
        let ops = operators(arguments, "ops", ['*', '/'])?;
        let mut factors = u.declare(body, ops.len()).into_iter().zip(ops);
        let first = factors.next().map(|(u, op)| if op == '/' { 1.0 / u } else { u.into() });
        body.signal("y", factors.fold(total(first), |product, (u, op)| if op == '/' { product / u } else { product * u }));
    }
}

actor! {
    /// Any expression of its inputs and of time.
    ///
    /// `y = expr`
    ///
    /// Each name in the expression, other than `t`, `elapsed`, `pi` and `inf`, is an input. To use the parameters of
    /// the model, write a `let` instead.
    pub Expression(
        /// The expression, such as `u1*sin(u2)`.
        expr: Text,
    )
    ports {
        /// The inputs, or whatever else the expression calls them.
        u: Numbered<In> = "any",
        /// The value.
        y: Out = "any",
    }
    define(body, arguments) {
        let value = formula(body, arguments, "expr")?;
        body.signal("y", value);
    }
}

actor! {
    /// Joins numbers into a vector, or vectors into the rows of a matrix.
    ///
    /// `y = [u1, u2, ...]`
    pub Mux(
        /// The number of inputs.
        n: Number = "2",
    )
    ports {
        /// The elements.
        u: Numbered<In> = "real[]",
        /// The array.
        y: Out = "real[]",
    }
    define(body, arguments) {
        let elements = u.declare(body, count(arguments, "n")?);
        body.signal("y", elements);
    }
}

actor! {
    /// Splits a vector into its elements.
    ///
    /// `y1 = u[0]`, `y2 = u[1]`, ...
    pub Demux(
        /// The length of the vector.
        n: Number = "2",
    )
    ports {
        /// The vector.
        u: In = "real[]",
        /// The elements.
        y: Numbered<Out> = "real",
    }
    define(body, arguments) {
        let length = count(arguments, "n")?;
        body.inputs["u"] = format!("real[{length}]").parse()?;
        y.declare(body, length);
        for i in 0..length {
            body.signal(&format!("y{}", i + 1), u.at(i as f64));
        }
    }
}

actor! {
    /// Chooses one of two inputs.
    ///
    /// `y = control ? u1 : u2`, or with a threshold, `y = control >= threshold ? u1 : u2`
    ///
    /// The moment of switching is located exactly.
    pub Switch() {
        /// Makes `control` a real signal, which is compared with this.
        threshold: Number = None,
    }
    ports {
        /// The choice: a boolean, unless there is a `threshold`.
        control: In = "bool",
        /// The output while `control` holds.
        u1: In = "any",
        /// The output otherwise.
        u2: In = "any",
        /// The chosen input.
        y: Out = "any",
    }
    define(body, arguments) {
        let mut condition = Expr::from(control);
        if arguments.has("threshold") {
            body.inputs["control"] = "real".parse()?;
            condition = control.ge(threshold);
        }
        body.signal("y", math::select(condition, u1, u2));
    }
}
