//! Checks on arguments that several actors share.

use epicycle_kernel::{Arguments, Body, Error, Expr, Shape, math};

/// The most ports in a family, and the longest window or factor.
const MAX_COUNT: usize = 100_000;

/// The elements of a vector argument. A single number counts as a vector of one.
pub fn elements(arguments: &Arguments, name: &str) -> Result<Vec<Expr>, Error> {
    let param = arguments.param(name);
    match arguments.shape(name) {
        Some(Shape::Scalar) => Ok(vec![param.into()]),
        Some(Shape::Vector(length)) if length > 0 => Ok((0..length).map(|i| param.at(i as f64)).collect()),
        _ => Err(not_a_list(arguments, name)),
    }
}

/// A count that shapes the actor, from 1 to [`MAX_COUNT`].
pub fn count(arguments: &Arguments, name: &str) -> Result<usize, Error> {
    match arguments.numbers(name).map(|numbers| &numbers[..]) {
        Some(&[count]) if count.fract() == 0.0 && (1.0..=MAX_COUNT as f64).contains(&count) => Ok(count as usize),
        _ => Err(arguments
            .error(name, format!("`{name}` is out of range"))
            .with_help(format!("give a whole number from 1 to {MAX_COUNT}"))),
    }
}

/// Refuses arrays for these parameters.
pub fn scalars(arguments: &Arguments, names: &[&str]) -> Result<(), Error> {
    match names.iter().find(|name| arguments.has(name) && arguments.shape(name) != Some(Shape::Scalar)) {
        Some(name) => {
            Err(arguments.error(name, format!("`{name}` must be one number")).with_help("remove the brackets"))
        }
        None => Ok(()),
    }
}

/// Refuses two arguments that say the same thing in different ways.
pub fn exclusive(arguments: &Arguments, one: &str, other: &str) -> Result<(), Error> {
    if arguments.has(one) && arguments.has(other) {
        return Err(arguments.error(other, format!("`{one}` and `{other}` are both given")).with_help("remove one"));
    }
    Ok(())
}

/// The length of a list of knots, which must be finite and in order. With `strictly`, no two may be equal.
pub fn knots(arguments: &Arguments, name: &str, strictly: bool) -> Result<usize, Error> {
    let (Some(Shape::Vector(length)), Some(knots)) = (arguments.shape(name), arguments.numbers(name)) else {
        return Err(not_a_list(arguments, name));
    };
    if let Some(knot) = knots.iter().find(|knot| !knot.is_finite()) {
        return Err(arguments.error(name, format!("`{name}` holds {knot}")).with_help("give finite numbers"));
    }
    match knots.windows(2).find(|pair| pair[1] < pair[0] || (strictly && pair[1] == pair[0])) {
        Some(pair) => Err(arguments
            .error(name, format!("`{name}` is out of order: {} comes after {}", pair[1], pair[0]))
            .with_help("list them in increasing order")),
        None => Ok(length),
    }
}

/// Refuses an argument `name` that does not have one entry for each of the `length` entries of `other`.
pub fn one_each(arguments: &Arguments, name: &str, other: &str, length: usize) -> Result<(), Error> {
    let entries = match arguments.shape(name) {
        Some(Shape::Vector(rows) | Shape::Matrix(rows, _)) => rows,
        _ => arguments.texts(name).ok_or_else(|| not_a_list(arguments, name))?.len(),
    };
    if entries != length {
        let cause = format!("`{name}` has {entries} entries, and `{other}` has {length}");
        return Err(arguments.error(name, cause).with_help("give the same number of each"));
    }
    Ok(())
}

fn not_a_list(arguments: &Arguments, name: &str) -> Error {
    arguments.error(name, format!("`{name}` must be a list of numbers")).with_help("write it as `[1, 2]`")
}

/// `value` kept within the parameters `min` and `max`, as far as they are given.
pub fn limited(body: &mut Body, arguments: &Arguments, value: impl Into<Expr>) -> Expr {
    match (arguments.has("min"), arguments.has("max")) {
        (true, true) => {
            body.require("min <= max", "give a `min` that is no greater than `max`");
            math::clamp(value, "min", "max")
        }
        (true, false) => math::max(value, "min"),
        (false, true) => math::min(value, "max"),
        (false, false) => value.into(),
    }
}

/// The sum of `terms`, which is 0 if there are none.
pub fn total(terms: impl IntoIterator<Item = Expr>) -> Expr {
    terms.into_iter().reduce(|sum, term| sum + term).unwrap_or(0.into())
}

/// The optional parameter `initial`, with the type and the shape of the input `u`.
pub fn initial_like_input(arguments: &Arguments) -> &'static str {
    if arguments.has("initial") { "like(u, initial)" } else { "like(u)" }
}
