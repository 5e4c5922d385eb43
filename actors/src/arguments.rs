//! Checks on arguments that several actors share.

use epicycle_kernel::{Arguments, Error, Expr, Shape};

/// The elements of a vector argument. A single number counts as a vector of one.
pub fn elements(arguments: &Arguments, name: &str) -> Result<Vec<Expr>, Error> {
    let param = arguments.param(name);
    match arguments.shape(name) {
        Some(Shape::Scalar) => Ok(vec![param.into()]),
        Some(Shape::Vector(length)) if length > 0 => Ok((0..length).map(|i| param.at(i as f64)).collect()),
        _ => {
            Err(arguments.error(name, format!("`{name}` must be a list of numbers")).with_help("write it as `[1, 2]`"))
        }
    }
}
