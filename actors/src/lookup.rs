//! Functions given as tables.

use crate::arguments::{knots, one_each};
use epicycle_kernel::{Arguments, Error, Expr, Input, Shape, actor, math};

/// Where an input lies along one axis of a table.
struct Position {
    /// The number of knots.
    length: usize,
    /// The index of the knot that starts the input's interval.
    index: Expr,
    /// How far along the interval it is.
    fraction: Expr,
}

impl Position {
    fn along(arguments: &Arguments, axis: &str, u: Input) -> Result<Position, Error> {
        let length = knots(arguments, axis, true)?;
        if length < 2 {
            return Err(arguments.error(axis, format!("`{axis}` is too short")).with_help("give at least two points"));
        }
        let knots = arguments.param(axis);
        let passed = math::locate(knots, u);
        let index = math::clamp(&passed - 1, 0, length as f64 - 2.0);
        let mut fraction = (u - knots.at(&index)) / (knots.at(&index + 1) - knots.at(&index));
        if arguments.choice("outside", &["hold", "extrapolate"])? == 0 {
            fraction = math::select(passed.equals(0), 0, math::select(passed.equals(length as f64), 1, fraction));
        }
        Ok(Position { length, index, fraction })
    }

    fn interpolate(&self, value: impl Fn(Expr) -> Expr) -> Expr {
        let start = value(self.index.clone());
        let end = value(&self.index + 1);
        &start + (end - &start) * &self.fraction
    }
}

actor! {
    /// A function of one input, linear between given points.
    ///
    /// `y = values[k] + (values[k+1] - values[k])*(u - x[k])/(x[k+1] - x[k])`
    ///
    /// The crossing of each point is located exactly.
    pub Lookup1D(
        /// The inputs at the points, increasing.
        x: Number,
        /// A number or a vector for each point.
        values: Number,
    ) {
        /// Beyond the ends: `hold` the last value, or `extrapolate` the last segment.
        outside: Text = "hold",
    }
    ports {
        /// The argument.
        u: In = "real",
        /// The value.
        y: Out = "real[]",
    }
    define(body, arguments) {
        let position = Position::along(arguments, "x", u)?;
        one_each(arguments, "values", "x", position.length)?;
        body.signal("y", position.interpolate(|k| values.at(k)));
    }
}

actor! {
    /// A function of two inputs, bilinear within each cell of a grid.
    ///
    /// `y = values[i][j]` at `u1 = x1[i]` and `u2 = x2[j]`
    ///
    /// The crossing of each grid line is located exactly.
    pub Lookup2D(
        /// The values of `u1` at the rows, increasing.
        x1: Number,
        /// The values of `u2` at the columns, increasing.
        x2: Number,
        /// The matrix of values.
        values: Number,
    ) {
        /// Beyond the edges: `hold` the last value, or `extrapolate` the last cell.
        outside: Text = "hold",
    }
    ports {
        /// The argument along the rows.
        u1: In = "real",
        /// The argument along the columns.
        u2: In = "real",
        /// The value.
        y: Out = "real",
    }
    define(body, arguments) {
        let row = Position::along(arguments, "x1", u1)?;
        let column = Position::along(arguments, "x2", u2)?;
        let rows = row.length;
        let columns = column.length;
        let grid = arguments.numbers("values").filter(|_| arguments.shape("values") == Some(Shape::Matrix(rows, columns)));
        let Some(grid) = grid.cloned().map(Expr::data) else {
            return Err(arguments
                .error("values", format!("`values` must have {rows} rows of {columns} numbers"))
                .with_help("give a row for each entry of `x1`, with a number for each entry of `x2`"));
        };
        body.signal("y", row.interpolate(|i| column.interpolate(|j| grid.at(&i * columns as f64 + j))));
    }
}
