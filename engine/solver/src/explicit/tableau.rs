//! Butcher tableaux.

use super::dop853::DOP853;
use crate::Method;

/// Pairs of a stage's index and its weight. The weight of stage 0 is implied, since sums are over `k_i - k_0`.
pub type Weights = &'static [(usize, f64)];

/// `k = f(time h, y + h (time k_0 + sum of weight (k_i - k_0)))`.
#[derive(Debug)]
pub struct Stage {
    pub time: f64,
    pub weights: Weights,
}

#[derive(Debug)]
pub struct Tableau {
    pub method: Method,
    /// Stages 1 and up. The last is at the end of the step, and serves as stage 0 of the next.
    pub stages: &'static [Stage],
    /// The error estimate. A stage may be named with weight zero, so that a NaN in it shows.
    pub error: Weights,
    /// A second estimate, of lower order.
    pub coarse_error: Weights,
    /// The power of the step size with which the estimated error grows.
    pub error_order: u32,
    /// The share of the largest acceptable step to aim for.
    pub safety: f64,
    /// How far along the negative real axis the method is stable.
    pub stability: f64,
    /// Further stages, which only dense output needs.
    pub dense_stages: &'static [Stage],
    /// What dense output adds to the Hermite cubic.
    pub corrections: &'static [Weights],
    /// How much the corrections amplify the rounding of the stages.
    pub noise: f64,
}

impl Tableau {
    /// The tableau of an explicit method.
    #[inline]
    pub fn of(method: Method) -> Option<&'static Tableau> {
        match method {
            Method::Euler => Some(&EULER),
            Method::Rk4 => Some(&RK4),
            Method::Rk23 => Some(&RK23),
            Method::Dopri5 => Some(&DOPRI5),
            Method::Dop853 => Some(&DOP853),
            Method::LinearTaylor => Some(&LINEAR_TAYLOR),
            _ => None,
        }
    }

    /// The number of stages of every kind.
    #[inline]
    pub fn rows(&self) -> usize {
        1 + self.stages.len() + self.dense_stages.len()
    }

    /// The degree of the dense output.
    #[inline]
    pub fn degree(&self) -> usize {
        if self.method == Method::Euler { 1 } else { 3 + self.corrections.len() }
    }
}

const PLAIN: Tableau = Tableau {
    method: Method::Euler,
    stages: &[Stage { time: 1.0, weights: &[] }],
    error: &[(1, 0.0)],
    coarse_error: &[],
    error_order: 2,
    safety: 0.9,
    stability: 2.0,
    dense_stages: &[],
    corrections: &[],
    noise: 0.0,
};

static EULER: Tableau = PLAIN;

static RK4: Tableau = Tableau {
    method: Method::Rk4,
    stages: &[
        Stage { time: 0.5, weights: &[] },
        Stage { time: 0.5, weights: &[(1, 0.5)] },
        Stage { time: 1.0, weights: &[(2, 1.0)] },
        Stage { time: 1.0, weights: &[(1, 1.0 / 3.0), (2, 1.0 / 3.0), (3, 1.0 / 6.0)] },
    ],
    error: &[(1, 0.0), (2, 0.0), (3, 0.0), (4, 0.0)],
    error_order: 5,
    stability: 2.78,
    ..PLAIN
};

/// If the rates are linear in the states and do not read time, the difference of stage `i` is the term of order `i + 1`,
/// over the step size. Each needs only the one before, so this has a third of the operations of `DOPRI5`.
static LINEAR_TAYLOR: Tableau = Tableau {
    method: Method::LinearTaylor,
    stages: &[
        Stage { time: 0.5, weights: &[] },
        Stage { time: 0.0, weights: &[(1, 1.0 / 3.0)] },
        Stage { time: 0.0, weights: &[(2, 1.0 / 4.0)] },
        Stage { time: 0.0, weights: &[(3, 1.0 / 5.0)] },
        Stage { time: 0.0, weights: &[(4, 1.0 / 6.0)] },
        Stage { time: 1.0, weights: &[(1, 1.0), (2, 1.0), (3, 1.0), (4, 1.0), (5, 1.0)] },
    ],
    error: &[(5, 1.0)],
    error_order: 6,
    stability: 3.5,
    // The dense output meets the series in the middle of the step.
    corrections: &[&[(3, 1.0), (4, 2.5), (5, 4.25)]],
    noise: 16.0,
    ..PLAIN
};

/// Bogacki and Shampine, "A 3(2) pair of Runge-Kutta formulas", 1989.
static RK23: Tableau = Tableau {
    method: Method::Rk23,
    stages: &[
        Stage { time: 0.5, weights: &[] },
        Stage { time: 0.75, weights: &[(1, 0.75)] },
        Stage { time: 1.0, weights: &[(1, 1.0 / 3.0), (2, 4.0 / 9.0)] },
    ],
    error: &[(1, 1.0 / 12.0), (2, 1.0 / 9.0), (3, -1.0 / 8.0)],
    error_order: 3,
    safety: 0.85,
    stability: 2.51,
    ..PLAIN
};

/// Dormand and Prince, "A family of embedded Runge-Kutta formulae", 1980, with the dense output of Shampine, "Some
/// practical Runge-Kutta formulas", 1986.
static DOPRI5: Tableau = Tableau {
    method: Method::Dopri5,
    stages: &[
        Stage { time: 0.2, weights: &[] },
        Stage { time: 0.3, weights: &[(1, 9.0 / 40.0)] },
        Stage { time: 0.8, weights: &[(1, -56.0 / 15.0), (2, 32.0 / 9.0)] },
        Stage { time: 8.0 / 9.0, weights: &[(1, -25360.0 / 2187.0), (2, 64448.0 / 6561.0), (3, -212.0 / 729.0)] },
        Stage {
            time: 1.0,
            weights: &[(1, -355.0 / 33.0), (2, 46732.0 / 5247.0), (3, 49.0 / 176.0), (4, -5103.0 / 18656.0)],
        },
        Stage {
            time: 1.0,
            weights: &[(2, 500.0 / 1113.0), (3, 125.0 / 192.0), (4, -2187.0 / 6784.0), (5, 11.0 / 84.0)],
        },
    ],
    error: &[
        (1, 0.0),
        (2, -71.0 / 16695.0),
        (3, 71.0 / 1920.0),
        (4, -17253.0 / 339200.0),
        (5, 22.0 / 525.0),
        (6, -1.0 / 40.0),
    ],
    error_order: 5,
    safety: 0.85,
    stability: 3.3,
    corrections: &[&[
        (2, 87487479700.0 / 32700410799.0),
        (3, -10690763975.0 / 1880347072.0),
        (4, 701980252875.0 / 199316789632.0),
        (5, -1453857185.0 / 822651844.0),
        (6, 69997945.0 / 29380423.0),
    ]],
    noise: 16.0,
    ..PLAIN
};
