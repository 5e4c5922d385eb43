//! Parses SpaceEx's formulas, by respelling them in our own expression language.

use super::algebra::{conjuncts, is_comparison};
use super::source::Text;
use epicycle_kernel::{BinaryOp, Error, Expr, ExprKind, Function, Name, Place, SourceFile, UnaryOp, descend};
use std::ops::Range;

/// Looks like a prime and counts as a letter, so that `x'` can be a name.
const PRIME: char = 'ʹ';

pub(super) fn primed(name: Name) -> Name {
    Name::new(&format!("{name}{PRIME}"))
}

/// `x`, given `x'`.
pub(super) fn unprimed(name: Name) -> Option<Name> {
    name.strip_suffix(PRIME).map(Name::new)
}

pub(super) fn is_name_character(character: char) -> bool {
    character != PRIME && (character.is_alphanumeric() || character == '_')
}

/// What the names in a formula mean.
pub(super) trait Scope {
    /// The name in the imported model of the variable that is written as `name`.
    fn variable(&self, name: &str) -> Result<Name, Error>;

    /// What stands for `loc(automaton) == location`.
    fn location(&self, _automaton: &str, _location: &str) -> Result<Expr, Error> {
        Err(Error::new("`loc` can be used only in the config"))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// A number.
    Value,
    /// A condition.
    Condition,
    /// A condition in which names may have primes.
    Relation,
}

/// The conjuncts of all `texts`.
pub(super) fn parse_all(texts: &[Text], kind: Kind, scope: &dyn Scope) -> Result<Vec<Expr>, Error> {
    let formulas = texts.iter().map(|text| parse(text, kind, scope)).collect::<Result<Vec<_>, _>>()?;
    Ok(formulas.iter().flat_map(conjuncts).collect())
}

pub(super) fn parse(text: &Text, kind: Kind, scope: &dyn Scope) -> Result<Expr, Error> {
    let locate = text.locator();
    if let Some(start) = text.value.find("with offset") {
        let error = Error::new("`with offset` adds a set that SpaceEx computed, which has no single trajectory");
        return Err(error
            .at(&locate(start..start + 11))
            .with_help("import the model that this one was flattened from"));
    }
    let respelt = respell(&text.value);
    let original = |place: &Place| match place.file() {
        Some((_, range)) => locate(respelt.origins[range.start]..respelt.origins[range.end]),
        None => text.place.clone(),
    };
    let whole = Place::in_file(&SourceFile::new("", respelt.text.as_str()), 0..respelt.text.len());
    let parsed = Expr::parse_at(&respelt.text, &whole).map_err(|error| {
        let moved = Error::new(error.message()).at(&original(error.place()));
        error.remedy().map_or(moved.clone(), |help| moved.with_help(help))
    })?;
    Resolver { scope, kind, locations: &respelt.locations, original: &original }.resolve(&parsed, kind != Kind::Value)
}

#[derive(Default)]
struct Respelt<'a> {
    text: String,
    /// For each byte of `text` and for its end, the offset in the original.
    origins: Vec<usize>,
    /// The tests of `loc`. The `k`th is respelt as a name that is a prime followed by `k`.
    locations: Vec<(&'a str, &'a str)>,
}

fn respell(formula: &str) -> Respelt<'_> {
    const SPELLINGS: [(&str, &str); 13] = [
        ("&&", "&&"),
        ("&", "&&"),
        ("||", "||"),
        ("|", "||"),
        (":=", "=="),
        ("==", "=="),
        ("<=", "<="),
        (">=", ">="),
        ("!=", "!="),
        ("=", "=="),
        ("'", "ʹ"),
        ("ʹ", "ʹʹ"),
        ("**", "^"),
    ];
    // An editor leaves a last `&` behind when the last line of a flow is deleted.
    let formula = formula.trim_end().trim_end_matches('&');
    let mut respelt = Respelt::default();
    let mut at = 0;
    while let Some(first) = formula[at..].chars().next() {
        let rest = &formula[at..];
        let starts_word = !formula[..at].ends_with(is_name_character);
        if let Some((automaton, equal, location)) = location_test(rest).filter(|_| starts_word) {
            respelt.text += &format!("({}{PRIME}{})", if equal { "" } else { "!" }, respelt.locations.len());
            respelt.origins.push(at);
            respelt.origins.resize(respelt.text.len() - 1, at);
            respelt.origins.push(at + location.end);
            respelt.locations.push((automaton, &rest[location.clone()]));
            at += location.end;
            continue;
        }
        let own = &rest[..first.len_utf8()];
        let spelling = || SPELLINGS.into_iter().find(|(old, _)| rest.starts_with(old));
        let (old, new) = comment(rest).map(|comment| (comment, " ")).or_else(spelling).unwrap_or((own, own));
        if old == "'" {
            respelt.text.truncate(respelt.text.trim_end().len());
            respelt.origins.truncate(respelt.text.len());
        }
        respelt.text += new;
        respelt.origins.resize(respelt.text.len(), at);
        at += old.len();
    }
    respelt.origins.push(at);
    respelt
}

/// The comment that `text` starts with, in the style of C.
fn comment(text: &str) -> Option<&str> {
    let (_, closer) = [("//", "\n"), ("/*", "*/")].into_iter().find(|(opener, _)| text.starts_with(opener))?;
    Some(text[2..].find(closer).map_or(text, |end| &text[..end + 2 + closer.len()]))
}

/// If `text` starts with `loc(a) == b` or `loc(a) != b`: `a`, whether it is `==`, and the bytes of `b`.
fn location_test(text: &str) -> Option<(&str, bool, Range<usize>)> {
    let inside = text.strip_prefix("loc")?.trim_start().strip_prefix('(')?;
    let (automaton, rest) = inside.split_at(inside.find(['(', ')'])?);
    let rest = rest.strip_prefix(')')?.trim_start();
    let operator = ["==", "!=", "="].into_iter().find(|operator| rest.starts_with(operator))?;
    let name = rest[operator.len()..].trim_start();
    let start = text.len() - name.len();
    let length = name[..name.find(['&', '|', '(', ')']).unwrap_or(name.len())].trim_end().len();
    Some((automaton.trim(), operator != "!=", start..start + length))
}

/// Gives names their meaning and places their origin, and admits only what SpaceEx's language has.
struct Resolver<'a> {
    scope: &'a dyn Scope,
    kind: Kind,
    locations: &'a [(&'a str, &'a str)],
    original: &'a dyn Fn(&Place) -> Place,
}

impl Resolver<'_> {
    fn resolve(&self, expr: &Expr, wants_condition: bool) -> Result<Expr, Error> {
        let place = (self.original)(expr.place());
        let test = match expr.kind() {
            ExprKind::Name(name) => name.strip_prefix(PRIME).and_then(|k| self.locations.get(k.parse::<usize>().ok()?)),
            _ => None,
        };
        let joins = matches!(
            expr.kind(),
            ExprKind::Unary(UnaryOp::Not, _) | ExprKind::Binary(BinaryOp::And | BinaryOp::Or, ..)
        );
        let is_condition = joins || test.is_some() || is_comparison(expr) || matches!(expr.kind(), ExprKind::Bool(_));
        if is_condition != wants_condition {
            let (wanted, found) = if is_condition { ("a number", "a condition") } else { ("a condition", "a number") };
            return Err(Error::new(format!("expected {wanted}, found {found}")).at(&place));
        }
        let inner = |operand: &Expr| descend(|| self.resolve(operand, joins));
        let kind = match (expr.kind(), test) {
            (_, Some((automaton, location))) => {
                self.scope.location(automaton, location).map(|test| test.kind().clone())
            }
            (ExprKind::Number(_) | ExprKind::Bool(_), _) => Ok(expr.kind().clone()),
            (ExprKind::Name(name), _) => self.name(*name),
            (ExprKind::Unary(op, a), _) => Ok(ExprKind::Unary(*op, inner(a)?)),
            (ExprKind::Binary(op, a, b), _) if *op != BinaryOp::Rem => Ok(ExprKind::Binary(*op, inner(a)?, inner(b)?)),
            (ExprKind::Call(function, arguments), _) if is_plain(*function, arguments.len()) => {
                Ok(ExprKind::Call(*function, arguments.iter().map(inner).collect::<Result<_, _>>()?))
            }
            _ => Err(Error::new("this is not part of SpaceEx's formulas").with_help("write a range as `1 <= x' <= 2`")),
        };
        Ok(Expr::new(kind.map_err(|error| error.at(&place))?, place))
    }

    fn name(&self, name: Name) -> Result<ExprKind, Error> {
        match unprimed(name) {
            Some(plain) if self.kind == Kind::Relation => Ok(ExprKind::Name(primed(self.scope.variable(&plain)?))),
            Some(plain) => Err(Error::new(format!("`{plain}'` can stand only in a flow or an assignment"))),
            None => match self.scope.variable(&name) {
                Err(_) if name.as_str() == "pi" => Ok(ExprKind::Number(std::f64::consts::PI)),
                found => found.map(ExprKind::Name),
            },
        }
    }
}

fn is_plain(function: Function, count: usize) -> bool {
    function.arity().contains(&count) && super::algebra::apply(function, &vec![1.0; count]).is_some()
}
