mod accuracy;
mod contract;
mod stiffness;

use crate::op::Op;
use crate::sketch::{Problem, Run};
use epicycle_solver::{Control, Method};

fn adaptive(method: Method, rtol: f64, atol: f64) -> Control {
    Control { method, rtol, atol, fixed: false, is_searched: false }
}

fn adaptive_methods() -> impl Iterator<Item = Method> {
    Method::ALL.into_iter().filter(|method| !method.is_fixed_step())
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap_or(0.0)
}

/// Nonlinear, coupled and driven by time, with the solution `winding_solution`.
fn winding() -> Problem {
    Problem::new(&winding_solution(0.0), |t, y| {
        let sin = t.then(Op::Sin);
        let cos = t.then(Op::Cos);
        vec![y[0] * cos + y[1] * (2.0 + cos) - 1.0, y[1].then(Op::Square) * sin + y[0].then(Op::Ln) - sin]
    })
}

fn winding_solution(t: f64) -> [f64; 2] {
    [t.sin().exp(), 1.0 / (2.0 + t.cos())]
}

/// The largest error of the dense output over the last step, which had size `h`.
fn dense_error<const N: usize>(run: &mut Run, h: f64, solution: impl Fn(f64) -> [f64; N]) -> f64 {
    let start = run.time - h;
    let dense = run.dense();
    let error = |theta: f64| {
        let mut y = [0.0; N];
        dense.evaluate(theta, &mut y);
        distance(&y, &solution(start + theta * h))
    };
    (1..10).map(|tenth| error(f64::from(tenth) / 10.0)).fold(0.0, f64::max)
}
