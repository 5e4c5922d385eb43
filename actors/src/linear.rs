//! The matrices of a state-space system, in continuous or discrete time.

use crate::arguments::total;
use epicycle_kernel::{Arguments, Body, Error, Expr, Shape};

/// A parameter seen as a matrix, however it was written.
struct Matrix {
    param: Expr,
    shape: Shape,
    rows: usize,
    columns: usize,
}

impl Matrix {
    /// The argument `name`. Where it is a plain list, it is a column if `upright` and otherwise a row.
    fn read(arguments: &Arguments, name: &str, upright: bool) -> Matrix {
        let shape = arguments.shape(name).unwrap_or(Shape::Vector(0));
        let (rows, columns) = match shape {
            Shape::Matrix(rows, columns) => (rows, columns),
            _ if upright => (shape.size(), 1),
            _ => (1, shape.size()),
        };
        Matrix { param: arguments.param(name).into(), shape, rows, columns }
    }

    fn expect(self, arguments: &Arguments, name: &str, rows: usize, columns: usize) -> Result<Matrix, Error> {
        if (self.rows, self.columns) == (rows, columns) && rows * columns > 0 {
            return Ok(self);
        }
        let cause =
            format!("`{name}` is {} by {}, and must be {} by {}", self.rows, self.columns, rows.max(1), columns.max(1));
        let help = "with n states, m inputs and p outputs, `A` is n by n, `B` n by m, `C` p by n and `D` p by m";
        Err(arguments.error(name, cause).with_help(help))
    }

    fn row_times(&self, row: usize, vector: &[Expr]) -> Expr {
        let entry = |column: usize| match self.shape {
            Shape::Matrix(..) => self.param.at(row as f64).at(column as f64),
            Shape::Vector(_) => self.param.at((row + column) as f64),
            _ => self.param.clone(),
        };
        total(vector.iter().enumerate().map(|(column, element)| entry(column) * element))
    }
}

/// The right-hand sides of a system with the state `x` and the input `u`.
pub struct Linear {
    /// `A*x + B*u`.
    pub change: Expr,
    /// `C*x + D*u`.
    pub output: Expr,
    /// The number of outputs.
    pub outputs: usize,
    pub feedthrough: bool,
}

impl Linear {
    /// Reads `A`, `B`, `C`, `D` and `x0`, declares the state `x`, and gives the port `u` its shape.
    pub fn declare(body: &mut Body, arguments: &Arguments) -> Result<Linear, Error> {
        let a = Matrix::read(arguments, "A", true);
        let n = a.rows;
        let a = a.expect(arguments, "A", n, n)?;
        let b = Matrix::read(arguments, "B", n > 1);
        let c = Matrix::read(arguments, "C", n == 1);
        let m = b.columns;
        let p = c.rows;
        let b = b.expect(arguments, "B", n, m)?;
        let c = c.expect(arguments, "C", p, n)?;
        // A `D` of zeros must leave no feedthrough behind, or feedback around the system would be a loop.
        let feedthrough = arguments.has("D") && arguments.numbers("D").is_some_and(|d| d.iter().any(|d| *d != 0.0));
        let d = feedthrough.then(|| Matrix::read(arguments, "D", m == 1).expect(arguments, "D", p, m)).transpose()?;

        let x0 = Expr::from("x0");
        let x = match arguments.shape("x0") {
            Some(Shape::Scalar) => body.state("x", vec![x0; n]),
            Some(Shape::Vector(length)) if length == n => body.state("x", x0),
            _ => {
                return Err(arguments
                    .error("x0", format!("`x0` must have {n} elements"))
                    .with_help("give one for each state"));
            }
        };
        let x: Vec<Expr> = (0..n).map(|i| x.at(i as f64)).collect();
        let u = Expr::from("u");
        let u: Vec<Expr> = if m == 1 { vec![u] } else { (0..m).map(|i| u.at(i as f64)).collect() };
        body.inputs["u"].shape = Some(if m == 1 { Shape::Scalar } else { Shape::Vector(m) });

        let change = Expr::array((0..n).map(|i| a.row_times(i, &x) + b.row_times(i, &u)));
        let output = |i| total([c.row_times(i, &x)].into_iter().chain(d.as_ref().map(|d| d.row_times(i, &u))));
        Ok(Linear {
            change,
            output: if p == 1 { output(0) } else { Expr::array((0..p).map(output)) },
            outputs: p,
            feedthrough,
        })
    }
}
