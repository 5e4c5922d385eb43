//! An expression over recorded signals. It is worked out apart from the model, so that measuring never changes a run.

use crate::{BinaryOp, Error, Expr, ExprKind, Function, UnaryOp, descend};

/// Operands are the numbers of earlier steps.
#[derive(Clone, Copy)]
enum Step {
    Number(f64),
    Time,
    Column(usize),
    One(fn(f64) -> f64, usize),
    Two(fn(f64, f64) -> f64, usize, usize),
    Choose(usize, usize, usize),
}

#[derive(Default)]
pub struct Formula {
    /// The last is the result.
    steps: Vec<Step>,
    /// The steps at whose changes of sign the result may have a corner or a jump, innermost first.
    pub switches: Vec<usize>,
    pub columns: Vec<usize>,
    pub is_condition: bool,
}

/// Gives the column of the signal at a path, and whether it is a boolean.
pub type Resolve<'a> = &'a mut dyn FnMut(&str) -> Result<(usize, bool), Error>;

impl Formula {
    pub fn new(expr: &Expr, resolve: Resolve<'_>) -> Result<Formula, Error> {
        let mut formula = Formula::default();
        let (_, is_condition) = formula.lower(expr, resolve)?;
        Ok(Formula { is_condition, ..formula })
    }

    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// Whether it is just a signal.
    pub fn is_plain(&self) -> bool {
        matches!(self.steps[..], [Step::Column(_)])
    }

    /// Puts the value of each step into `values`, and returns the last. A switch that is `on_boundary` counts as zero.
    #[inline]
    pub fn evaluate(&self, t: f64, columns: &[f64], on_boundary: Option<usize>, values: &mut [f64]) -> f64 {
        let mut last = f64::NAN;
        for (index, step) in self.steps.iter().enumerate() {
            last = match *step {
                _ if on_boundary == Some(index) => 0.0,
                Step::Number(number) => number,
                Step::Time => t,
                Step::Column(column) => columns[column],
                Step::One(function, a) => function(values[a]),
                Step::Two(function, a, b) => function(values[a], values[b]),
                Step::Choose(condition, ..) if values[condition].is_nan() => f64::NAN,
                Step::Choose(condition, a, b) => values[if values[condition] != 0.0 { a } else { b }],
            };
            values[index] = last;
        }
        last
    }

    fn push(&mut self, step: Step) -> usize {
        self.steps.push(step);
        self.steps.len() - 1
    }

    fn switch(&mut self, a: usize, b: usize) -> usize {
        let difference = self.push(Step::Two(|a, b| if a == b { 0.0 } else { a - b }, a, b));
        self.switches.push(difference);
        difference
    }

    /// A function of two values that switches where they are equal.
    fn compare(&mut self, function: fn(f64, f64) -> f64, a: usize, b: usize) -> usize {
        self.switch(a, b);
        self.push(Step::Two(function, a, b))
    }

    fn operand(&mut self, expr: &Expr, wants_condition: bool, resolve: Resolve<'_>) -> Result<usize, Error> {
        match descend(|| self.lower(expr, resolve))? {
            (_, false) if wants_condition => Err(not_a_condition(expr)),
            (step, _) => Ok(step),
        }
    }

    /// The step that holds the value of `expr`, which is the last so far, and whether it is a condition.
    fn lower(&mut self, expr: &Expr, resolve: Resolve<'_>) -> Result<(usize, bool), Error> {
        let (step, is_condition) = match expr.kind() {
            ExprKind::Number(number) => (Step::Number(*number), false),
            ExprKind::Bool(value) => (Step::Number(f64::from(*value)), true),
            ExprKind::Name(_) | ExprKind::Index(..) => {
                let path = expr.to_string();
                // As in a model, its own names hide the built-in ones.
                match (resolve(&path), path.as_str()) {
                    (Ok((column, is_boolean)), _) => {
                        self.columns.push(column);
                        (Step::Column(column), is_boolean)
                    }
                    (_, "t") => (Step::Time, false),
                    (_, "pi") => (Step::Number(std::f64::consts::PI), false),
                    (_, "inf") => (Step::Number(f64::INFINITY), false),
                    (Err(error), _) => return Err(error),
                }
            }
            ExprKind::Unary(UnaryOp::Neg, a) => (Step::One(|a| -a, self.operand(a, false, resolve)?), false),
            ExprKind::Unary(UnaryOp::Not, a) => (Step::One(|a| 1.0 - a, self.operand(a, true, resolve)?), true),
            ExprKind::Conditional(condition, a, b) => {
                let condition = self.operand(condition, true, resolve)?;
                let (a, a_is_condition) = descend(|| self.lower(a, resolve))?;
                let (b, b_is_condition) = descend(|| self.lower(b, resolve))?;
                (Step::Choose(condition, a, b), a_is_condition && b_is_condition)
            }
            ExprKind::Binary(op, a, b) => {
                let is_logic = matches!(op, BinaryOp::And | BinaryOp::Or);
                let a = self.operand(a, is_logic, resolve)?;
                let b = self.operand(b, is_logic, resolve)?;
                match comparison(*op) {
                    Some(comparison) => (Step::One(comparison, self.switch(a, b)), true),
                    None => (Step::Two(arithmetic(*op).ok_or_else(|| unsupported(expr))?, a, b), is_logic),
                }
            }
            ExprKind::Call(function, arguments) if function.arity().contains(&arguments.len()) => {
                let arguments = arguments.iter().map(|argument| self.operand(argument, false, resolve));
                let arguments = arguments.collect::<Result<Vec<_>, _>>()?;
                return Ok((self.call(*function, &arguments).ok_or_else(|| unsupported(expr))?, false));
            }
            _ => return Err(unsupported(expr)),
        };
        Ok((self.push(step), is_condition))
    }

    fn call(&mut self, function: Function, arguments: &[usize]) -> Option<usize> {
        let least: fn(f64, f64) -> f64 = |a, b| if a < b || a.is_nan() { a } else { b };
        let most: fn(f64, f64) -> f64 = |a, b| if a > b || a.is_nan() { a } else { b };
        let (&first, rest) = arguments.split_first()?;
        if matches!(function, Function::Abs | Function::Sign | Function::Atan2) {
            self.switches.push(first);
        }
        let of_one: fn(f64) -> f64 = match (function, rest) {
            (Function::Min, _) => return Some(rest.iter().fold(first, |a, &b| self.compare(least, a, b))),
            (Function::Max, _) => return Some(rest.iter().fold(first, |a, &b| self.compare(most, a, b))),
            (Function::Hypot, _) => {
                return Some(rest.iter().fold(first, |a, &b| self.push(Step::Two(libm::hypot, a, b))));
            }
            (Function::Atan2, &[x]) => return Some(self.push(Step::Two(libm::atan2, first, x))),
            (Function::Clamp, &[low, high]) => {
                let raised = self.compare(most, first, low);
                return Some(self.compare(least, raised, high));
            }
            (Function::Abs, _) => f64::abs,
            (Function::Sign, _) => |a| if a == 0.0 { 0.0 } else { a.signum() },
            (Function::Sqrt, _) => f64::sqrt,
            (Function::Sin, _) => libm::sin,
            (Function::Cos, _) => libm::cos,
            (Function::Tan, _) => libm::tan,
            (Function::Asin, _) => libm::asin,
            (Function::Acos, _) => libm::acos,
            (Function::Atan, _) => libm::atan,
            (Function::Sinh, _) => libm::sinh,
            (Function::Cosh, _) => libm::cosh,
            (Function::Tanh, _) => libm::tanh,
            (Function::Exp, _) => libm::exp,
            (Function::Ln, _) => libm::log,
            (Function::Log10, _) => libm::log10,
            _ => return None,
        };
        Some(self.push(Step::One(of_one, first)))
    }
}

/// A comparison, as a function of the difference of its sides.
fn comparison(op: BinaryOp) -> Option<fn(f64) -> f64> {
    fn truth(difference: f64, holds: bool) -> f64 {
        if difference.is_nan() { f64::NAN } else { f64::from(holds) }
    }
    Some(match op {
        BinaryOp::Lt => |d| truth(d, d < 0.0),
        BinaryOp::Le => |d| truth(d, d <= 0.0),
        BinaryOp::Gt => |d| truth(d, d > 0.0),
        BinaryOp::Ge => |d| truth(d, d >= 0.0),
        BinaryOp::Eq => |d| truth(d, d == 0.0),
        BinaryOp::Ne => |d| truth(d, d != 0.0),
        _ => return None,
    })
}

fn arithmetic(op: BinaryOp) -> Option<fn(f64, f64) -> f64> {
    Some(match op {
        BinaryOp::Add => |a, b| a + b,
        BinaryOp::Sub => |a, b| a - b,
        BinaryOp::Mul => |a, b| a * b,
        BinaryOp::Div => |a, b| a / b,
        BinaryOp::Pow => |a, b| if b == 2.0 { a * a } else { libm::pow(a, b) },
        BinaryOp::And => |a, b| if a == 0.0 || b == 0.0 { 0.0 } else { a * b },
        BinaryOp::Or => |a, b| if a == 1.0 || b == 1.0 { 1.0 } else { a + b },
        _ => return None,
    })
}

pub fn not_a_condition(expr: &Expr) -> Error {
    Error::new(format!("`{expr}` is a number, not a condition")).with_help("compare it, as in `x > 0`")
}

fn unsupported(expr: &Expr) -> Error {
    Error::new(format!("a measure cannot work out `{expr}` by itself"))
        .with_help("define it with `let` in the model, and measure that signal")
}
