//! The values that one name takes.

use crate::{Body, Build, Error, Expr, ExprKind, Run, Token};
use std::str::FromStr;

const FORMS: &str = "write a list `1,2,5`, a range `0.5:0.9:5`, `uniform(a,b)` or `normal(mean,sd)`";

/// The values that a varied name takes. It parses from the text that `--vary` takes.
#[derive(Clone, Debug, PartialEq)]
pub struct Values(pub(super) Kind);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kind {
    List(Vec<Token>),
    Range(f64, f64, u64),
    Uniform(f64, f64),
    Normal(f64, f64),
}

impl Values {
    /// Each of these in turn.
    pub fn list<T: Into<Token>>(values: impl IntoIterator<Item = T>) -> Values {
        let real = |value| if let Token::Int(whole) = value { Token::Real(whole as f64) } else { value };
        Values(Kind::List(values.into_iter().map(Into::into).map(real).collect()))
    }

    /// So many evenly spaced points, both ends included.
    pub fn range(first: f64, last: f64, points: u64) -> Values {
        Values(Kind::Range(first, last, points))
    }

    /// A fresh uniform draw for each run.
    pub fn uniform(low: f64, high: f64) -> Values {
        Values(Kind::Uniform(low, high))
    }

    /// A fresh normal draw for each run.
    pub fn normal(mean: f64, sd: f64) -> Values {
        Values(Kind::Normal(mean, sd))
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let (cause, remedy) = match self.0 {
            Kind::List(ref list) if list.is_empty() => ("the list is empty", FORMS),
            Kind::Range(a, b, _) | Kind::Uniform(a, b) | Kind::Normal(a, b) if !(b - a).is_finite() => {
                ("its numbers are not finite, or too far apart", "give smaller numbers")
            }
            Kind::Range(first, last, points) if points < 2 && (points == 0 || first != last) => {
                ("a range needs a point for each of its ends", "the third number is how many points, 2 or more")
            }
            Kind::Uniform(low, high) if low > high => ("the lower limit is above the upper", "swap them"),
            Kind::Normal(_, sd) if sd < 0.0 => ("the standard deviation is negative", "write `normal(mean,sd)`"),
            _ => return Ok(()),
        };
        Err(Error::new(cause).with_help(remedy))
    }

    /// How many points it adds to the grid. A distribution has none of its own.
    pub(super) fn points(&self) -> Option<u64> {
        match &self.0 {
            Kind::List(list) => Some(list.len() as u64),
            Kind::Range(.., points) => Some(*points),
            Kind::Uniform(..) | Kind::Normal(..) => None,
        }
    }

    /// The value at a point of the grid, or the draw that `key` stands for.
    pub(super) fn pick(&self, point: u64, key: u64) -> Token {
        let unit = |count: u64| ((mix(key.wrapping_add(count)) >> 12) as f64 + 0.5) / (1u64 << 52) as f64;
        Token::Real(match self.0 {
            Kind::List(ref list) => return list[point as usize].clone(),
            Kind::Range(first, last, points) => between(first, last, point as f64, (points - 1) as f64),
            Kind::Uniform(low, high) => (low + (high - low) * unit(0)).min(high),
            // Box and Muller's method, with functions that give the same bits on every platform.
            Kind::Normal(mean, sd) => {
                mean + sd * (-2.0 * libm::log(unit(0))).sqrt() * libm::cos(std::f64::consts::TAU * unit(1))
            }
        })
    }
}

/// The output function of SplitMix64 (Steele, Lea and Flood, 2014).
pub(super) fn mix(bits: u64) -> u64 {
    let stir = |bits: u64, shift: u32, odd: u64| (bits ^ (bits >> shift)).wrapping_mul(odd);
    stir(stir(stir(bits, 30, 0xbf58_476d_1ce4_e5b9), 27, 0x94d0_49bb_1331_11eb), 31, 1)
}

/// Step `step` of `steps`. Decimal ends are worked as whole numbers, so that 0.1 to 0.5 passes through 0.3 exactly.
fn between(first: f64, last: f64, step: f64, steps: f64) -> f64 {
    if step == 0.0 || step == steps {
        return if step == 0.0 { first } else { last };
    }
    let mut scales = std::iter::successors(Some(1.0_f64), |scale| Some(scale * 10.0)).take(16);
    let is_whole = |end: f64, scale: f64| (end * scale).round() / scale == end && (end * scale * steps).abs() < 4e15;
    match scales.find(|&scale| is_whole(first, scale) && is_whole(last, scale)) {
        Some(scale) => ((first * scale).round() * (steps - step) + (last * scale).round() * step) / (scale * steps),
        None => first + (last - first) * (step / steps),
    }
}

impl FromStr for Values {
    type Err = Error;

    fn from_str(text: &str) -> Result<Values, Error> {
        let malformed = |cause: String| Error::new(cause).with_help(FORMS);
        let number = |text: &str| match constant(text) {
            Ok(Token::Real(number)) => Ok(number),
            _ => Err(malformed(format!("`{text}` is not a number"))),
        };
        let items = split(text, ',');
        let parts = split(text, ':');
        let call = text.trim().strip_suffix(')').and_then(|text| text.split_once('('));
        let values = match (call.map(|(name, inside)| (name.trim(), split(inside, ','))), &parts[..]) {
            (Some((name @ ("uniform" | "normal"), inside)), _) if items.len() == 1 => match inside[..] {
                [a, b] if name == "uniform" => Values::uniform(number(a)?, number(b)?),
                [a, b] => Values::normal(number(a)?, number(b)?),
                _ => return Err(malformed(format!("`{name}` takes two numbers"))),
            },
            (_, &[first, last, points]) if items.len() == 1 => {
                let count = number(points)?;
                if count.fract() != 0.0 || count < 0.0 {
                    return Err(Error::new(format!("a range cannot have {points} points"))
                        .with_help("the third number is how many points, not the step"));
                }
                Values::range(number(first)?, number(last)?, count as u64)
            }
            (_, [first, _, ..]) if first.rsplit(',').next().is_some_and(|end| number(end).is_ok()) => {
                return Err(malformed(format!("`{}` is not a range of three numbers", text.trim())));
            }
            _ if items.contains(&"") => return Err(malformed("a value is missing".to_owned())),
            _ => {
                let item = |item: &&str| match constant(item)? {
                    Token::Text(word) if *word == **item && item.contains('(') && !item.ends_with(".csv") => {
                        Err(malformed(format!("`{item}` is neither a value nor a known distribution on its own")))
                    }
                    value => Ok(value),
                };
                Values::list(items.iter().map(item).collect::<Result<Vec<_>, _>>()?)
            }
        };
        values.check().map(|()| values)
    }
}

/// The pieces between the separators that are outside brackets and quotes.
fn split(text: &str, separator: char) -> Vec<&str> {
    let mut depth = 0_i64;
    let mut is_quoted = false;
    let separates = |c: char| {
        is_quoted ^= c == '\'';
        if !is_quoted {
            depth += i64::from(matches!(c, '(' | '[')) - i64::from(matches!(c, ')' | ']'));
        }
        c == separator && depth == 0 && !is_quoted
    };
    text.split(separates).map(str::trim).collect()
}

/// A constant expression, such as `2*pi` or `[1, 0]`. A word or a file name is text.
pub fn constant(text: &str) -> Result<Token, Error> {
    let is_wordy =
        text.trim().starts_with(|first: char| first.is_alphabetic()) || !text.contains(|c: char| c.is_ascii_digit());
    let evaluated = Expr::parse(text).and_then(|expr| match expr.kind() {
        ExprKind::Number(number) => Ok(Token::Real(*number)),
        _ => {
            let mut body = Body::new("");
            let constant = body.param("value", expr);
            body.build()?.start(Run::until(0.0))?.get(constant)
        }
    });
    match evaluated {
        Err(_) if is_wordy && !text.trim().is_empty() => Ok(Token::from(text.trim())),
        Err(error) => {
            Err(Error::new(error.message())
                .with_help("give a number, true or false, an array such as [1, 2], or 'text'"))
        }
        found => found,
    }
}
