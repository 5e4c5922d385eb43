//! The integration methods that a run can ask for.

use serde::{Deserialize, Serialize};

/// An integration method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    /// Chooses the order from the tolerance, and an implicit method while the model is stiff.
    #[default]
    Auto,
    /// Forward Euler, with a fixed step.
    Euler,
    /// The classical Runge-Kutta method of order 4, with a fixed step.
    Rk4,
    /// Bogacki-Shampine, order 3.
    Rk23,
    /// Dormand-Prince, order 5.
    Dopri5,
    /// Dormand-Prince, order 8.
    Dop853,
    /// Taylor's series of order 6, in the form that it has for a linear system. `Auto` takes short steps with it, and it
    /// counts as `Taylor`.
    LinearTaylor,
    /// Radau IIA, order 5. Implicit, and cheap to restart after an event.
    Radau,
    /// Backward differentiation formulas of orders 1 to 5. Implicit.
    Bdf,
    /// Backward Euler, order 1. Implicit.
    BackwardEuler,
    /// The trapezoidal rule, order 2. Implicit, and does not damp oscillations.
    Trapezoid,
    /// Taylor series, of an order that suits the tolerance.
    Taylor,
}

impl Method {
    /// Every method that can be asked for.
    pub const ALL: [Method; 11] = {
        use Method::*;
        [Auto, Euler, Rk4, Rk23, Dopri5, Dop853, Radau, Bdf, BackwardEuler, Trapezoid, Taylor]
    };

    /// The name used in model files and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Method::Auto => "auto",
            Method::Euler => "euler",
            Method::Rk4 => "rk4",
            Method::Rk23 => "rk23",
            Method::Dopri5 => "dopri5",
            Method::Dop853 => "dop853",
            Method::Radau => "radau",
            Method::Bdf => "bdf",
            Method::BackwardEuler => "backward_euler",
            Method::Trapezoid => "trapezoid",
            Method::Taylor | Method::LinearTaylor => "taylor",
        }
    }

    /// Whether the method has no error estimate, and so needs to be given a step size.
    pub fn is_fixed_step(self) -> bool {
        matches!(self, Method::Euler | Method::Rk4)
    }

    /// Whether each step solves a system of equations, as stiff models need.
    pub fn is_implicit(self) -> bool {
        matches!(self, Method::Radau | Method::Bdf | Method::BackwardEuler | Method::Trapezoid)
    }
}
