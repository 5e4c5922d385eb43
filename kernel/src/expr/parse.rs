//! From text to an expression: a lexer, and precedence climbing over its tokens.

use super::{BinaryOp, Expr, ExprKind, UnaryOp};
use crate::name::{continues_identifier, starts_identifier};
use crate::{Error, Function, MAX_EXPRESSION_DEPTH, Name, Place, descend};
use std::ops::Range;
use winnow::ascii::{digit0, digit1};
use winnow::combinator::{alt, delimited, opt, repeat};
use winnow::error::EmptyError;
use winnow::token::{one_of, take_till, take_while};
use winnow::{Parser as _, Result as Lexed};

#[derive(Clone, Copy, PartialEq)]
enum Lexeme<'a> {
    Number(f64),
    Word(&'a str),
    Text(&'a str),
    Symbol(&'a str),
    End,
}

fn identifier(input: &mut &str) -> Lexed<(), EmptyError> {
    (one_of(starts_identifier), take_while(0.., continues_identifier)).void().parse_next(input)
}

fn lexeme<'a>(input: &mut &'a str) -> Lexed<Lexeme<'a>, EmptyError> {
    let mantissa = alt(((digit1, opt(('.', digit0))).void(), ('.', digit1).void()));
    let exponent = (one_of(['e', 'E']), opt(one_of(['+', '-'])), digit1);
    let path = (identifier, repeat::<_, _, (), _, _>(0.., ('.', identifier)));
    // As in SQL, a quote inside text is written twice.
    let text = repeat::<_, _, (), _, _>(1.., delimited('\'', take_till(0.., '\''), '\''));
    let pair = alt(("<=", ">=", "==", "!=", "&&", "||", "**"));
    let single = one_of(|c| "+-*/%^<>!?:()[],=&|".contains(c)).take();
    alt((
        (mantissa, opt(exponent)).take().parse_to().map(Lexeme::Number),
        path.take().map(Lexeme::Word),
        text.take().map(Lexeme::Text),
        alt((pair, single)).map(Lexeme::Symbol),
    ))
    .parse_next(input)
}

/// How tightly operators bind, from loosest to tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Level {
    Conditional,
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Prefix,
    Power,
    Atom,
}

/// An operator's own level, and the least one of a right operand that needs no brackets.
pub(super) struct Levels {
    pub own: Level,
    pub right: Level,
}

impl BinaryOp {
    /// The operator as it is written.
    pub fn symbol(self) -> &'static str {
        INFIX.iter().find(|(_, op)| *op == self).map_or("", |&(symbol, _)| symbol)
    }

    pub(super) fn levels(self) -> Levels {
        match self {
            BinaryOp::Or => Levels { own: Level::Or, right: Level::And },
            BinaryOp::And => Levels { own: Level::And, right: Level::Comparison },
            BinaryOp::Add | BinaryOp::Sub => Levels { own: Level::Sum, right: Level::Product },
            BinaryOp::Mul | BinaryOp::Div | BinaryOp::Rem => Levels { own: Level::Product, right: Level::Prefix },
            BinaryOp::Pow => Levels { own: Level::Power, right: Level::Prefix },
            _ => Levels { own: Level::Comparison, right: Level::Sum },
        }
    }
}

const INFIX: [(&str, BinaryOp); 16] = {
    use BinaryOp::*;
    [
        ("+", Add),
        ("-", Sub),
        ("*", Mul),
        ("/", Div),
        ("%", Rem),
        ("^", Pow),
        ("<", Lt),
        ("<=", Le),
        (">", Gt),
        (">=", Ge),
        ("==", Eq),
        ("!=", Ne),
        ("&&", And),
        ("||", Or),
        ("and", And),
        ("or", Or),
    ]
};

pub(super) fn parse(text: &str, place: &Place) -> Result<Expr, Error> {
    let locate = place.inside(text);
    let mut parser = Parser { text, locate: &locate, next: Lexeme::End, span: 0..0, taken: 0, depth: 0 };
    let parsed = parser
        .advance()
        .and_then(|()| parser.expression(Level::Conditional))
        .and_then(|expr| if parser.next == Lexeme::End { Ok(expr) } else { Err(parser.expected("an operator")) });
    let excerpt = || &text[..text.floor_char_boundary(80)];
    parsed.map_err(|error| if place.file().is_some() { error } else { error.within(format!("in `{}`", excerpt())) })
}

struct Parser<'a> {
    text: &'a str,
    locate: &'a dyn Fn(Range<usize>) -> Place,
    next: Lexeme<'a>,
    /// The bytes of `next`.
    span: Range<usize>,
    /// The end of the lexeme before `next`.
    taken: usize,
    depth: usize,
}

impl Parser<'_> {
    fn advance(&mut self) -> Result<(), Error> {
        self.taken = self.span.end;
        let mut rest = self.text[self.taken..].trim_start();
        let start = self.text.len() - rest.len();
        self.next = match rest.chars().next() {
            None => Lexeme::End,
            Some(first) => lexeme(&mut rest).map_err(|_| self.stray(first, start))?,
        };
        self.span = start..self.text.len() - rest.len();
        if matches!(self.next, Lexeme::Number(value) if value.is_infinite()) {
            return Err(self.error("this number is too large").with_help("the largest is 1.8e308; infinity is `inf`"));
        }
        Ok(())
    }

    fn stray(&self, character: char, start: usize) -> Error {
        let error = match character {
            '\'' => Error::new("this text has no closing quote").with_help("end it with `'`"),
            '"' | '‘' | '’' | '“' | '”' => {
                Error::new(format!("unexpected `{character}`")).with_help("write 'text'")
            }
            _ => Error::new(format!("unexpected character `{}`", character.escape_debug()))
                .with_help("the operators are + - * / % ^ < <= > >= == != && || ! ?:"),
        };
        error.at(&(self.locate)(start..start + character.len_utf8()))
    }

    fn error(&self, message: impl Into<String>) -> Error {
        Error::new(message).at(&(self.locate)(self.span.clone()))
    }

    fn expected(&self, wanted: &str) -> Error {
        let error = match self.next {
            Lexeme::End => self.error(format!("expected {wanted}, but the expression ends")),
            _ => self.error(format!("expected {wanted}, found `{}`", &self.text[self.span.clone()])),
        };
        match self.next {
            Lexeme::Symbol("=") => error.with_help("equality is `==`"),
            Lexeme::Symbol("&") => error.with_help("a conjunction is `&&`"),
            Lexeme::Symbol("|") => error.with_help("a disjunction is `||`, and a magnitude is `abs(x)`"),
            Lexeme::Symbol("**") => error.with_help("a power is `^`"),
            Lexeme::Word(_) | Lexeme::Symbol("(") if wanted == "an operator" => error.with_help("a product needs `*`"),
            _ => error,
        }
    }

    fn accept(&mut self, symbol: &str) -> Result<bool, Error> {
        let found = self.next == Lexeme::Symbol(symbol);
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    fn require(&mut self, symbol: &str) -> Result<(), Error> {
        if self.accept(symbol)? { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    fn node(&self, kind: ExprKind, start: usize) -> Expr {
        Expr::new(kind, (self.locate)(start..self.taken))
    }

    fn expression(&mut self, least: Level) -> Result<Expr, Error> {
        if self.depth > MAX_EXPRESSION_DEPTH {
            let message = format!("this expression nests deeper than the limit of {MAX_EXPRESSION_DEPTH} levels");
            return Err(self.error(message).with_help("name some of its parts with `let`"));
        }
        self.depth += 1;
        let expr = descend(|| self.operators(least));
        self.depth -= 1;
        expr
    }

    fn operators(&mut self, least: Level) -> Result<Expr, Error> {
        let start = self.span.start;
        let mut left = self.prefixed()?;
        // The right side of the last comparison, which the next one in a chain takes as its left.
        let mut chained: Option<(Expr, usize)> = None;
        while let Some(op) = self.infix().filter(|op| op.levels().own >= least) {
            self.advance()?;
            let right_start = self.span.start;
            let right = self.expression(op.levels().right)?;
            let compares = op.levels().own == Level::Comparison;
            let kind = match chained.take().filter(|_| compares) {
                Some((middle, from)) => {
                    ExprKind::Binary(BinaryOp::And, left, self.node(ExprKind::Binary(op, middle, right.clone()), from))
                }
                None => ExprKind::Binary(op, left, right.clone()),
            };
            chained = compares.then_some((right, right_start));
            left = self.node(kind, start);
        }
        if least == Level::Conditional && self.accept("?")? {
            let then = self.expression(Level::Conditional)?;
            self.require(":")?;
            let otherwise = self.expression(Level::Conditional)?;
            left = self.node(ExprKind::Conditional(left, then, otherwise), start);
        }
        Ok(left)
    }

    fn infix(&self) -> Option<BinaryOp> {
        let (Lexeme::Symbol(symbol) | Lexeme::Word(symbol)) = self.next else { return None };
        INFIX.iter().find_map(|&(written, op)| (written == symbol).then_some(op))
    }

    fn prefixed(&mut self) -> Result<Expr, Error> {
        let start = self.span.start;
        let (op, level) = match self.next {
            Lexeme::Symbol("-") => (Some(UnaryOp::Neg), Level::Prefix),
            Lexeme::Symbol("+") => (None, Level::Prefix),
            Lexeme::Symbol("!") => (Some(UnaryOp::Not), Level::Prefix),
            Lexeme::Word("not") => (Some(UnaryOp::Not), Level::Comparison),
            _ => return self.indexed(),
        };
        self.advance()?;
        let operand = self.expression(level)?;
        Ok(match (op, operand.kind()) {
            (None, _) => operand,
            (Some(UnaryOp::Neg), ExprKind::Number(value)) => self.node(ExprKind::Number(-value), start),
            (Some(op), _) => self.node(ExprKind::Unary(op, operand), start),
        })
    }

    fn indexed(&mut self) -> Result<Expr, Error> {
        let start = self.span.start;
        let mut expr = self.atom()?;
        while self.accept("[")? {
            let index = self.expression(Level::Conditional)?;
            self.require("]")?;
            expr = self.node(ExprKind::Index(expr, index), start);
        }
        Ok(expr)
    }

    fn atom(&mut self) -> Result<Expr, Error> {
        let lexeme = self.next;
        let span = self.span.clone();
        let kind = match lexeme {
            Lexeme::Number(value) => ExprKind::Number(value),
            Lexeme::Text(quoted) => ExprKind::Text(quoted[1..quoted.len() - 1].replace("''", "'").into()),
            Lexeme::Word(word @ ("true" | "false")) => ExprKind::Bool(word == "true"),
            Lexeme::Word(word) if self.infix().is_none() => ExprKind::Name(Name::new(word)),
            Lexeme::Symbol("(") => {
                self.advance()?;
                let inner = self.expression(Level::Conditional)?;
                self.require(")")?;
                return Ok(inner);
            }
            Lexeme::Symbol("[") => {
                self.advance()?;
                let items = self.list("]")?;
                return Ok(self.node(ExprKind::Array(items), span.start));
            }
            _ => return Err(self.expected("a value")),
        };
        self.advance()?;
        match kind {
            ExprKind::Name(name) if self.accept("(")? => self.call(name, span),
            kind => Ok(self.node(kind, span.start)),
        }
    }

    fn call(&mut self, name: Name, span: Range<usize>) -> Result<Expr, Error> {
        let Some(&function) = Function::ALL.iter().find(|function| function.name() == name.as_str()) else {
            let error = Error::new(format!("unknown function `{name}`")).at(&(self.locate)(span));
            return Err(match name.as_str() {
                "log" => error.with_help("write `ln` or `log10`"),
                "pow" => error.with_help("a power is `a^b`"),
                _ => error.suggesting(&name, Function::ALL.iter().map(|function| function.name())),
            });
        };
        let arguments = self.list(")")?;
        Ok(self.node(ExprKind::Call(function, arguments), span.start))
    }

    fn list(&mut self, closer: &str) -> Result<Vec<Expr>, Error> {
        let mut items = Vec::new();
        while !self.accept(closer)? {
            items.push(self.expression(Level::Conditional)?);
            if !self.accept(",")? && self.next != Lexeme::Symbol(closer) {
                return Err(self.expected(&format!("`,` or `{closer}`")));
            }
        }
        Ok(items)
    }
}
