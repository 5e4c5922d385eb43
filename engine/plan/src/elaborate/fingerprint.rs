//! What a model says, as a hash. Comments, spacing and the order of whatever has no order do not count.
//!
//! Stored files hold it, so it must stay as it is for every model that can be written today. A new key may add to it
//! only where it is used.

use super::Elaborator;
use crate::digest::Digest;
use epicycle_kernel::{Body, Expr, ExprKind, Ident, Map, PortType, Transition, descend};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Copy, Debug)]
pub struct Fingerprint {
    /// Every use of a body that the model's author wrote, and all tables and texts.
    pub written: Digest,
    /// The bodies that libraries and directors made for it, which a later release may write in another way.
    pub library: Digest,
    /// Stands for the sources of the standard library.
    pub library_signature: &'static str,
}

impl Elaborator<'_> {
    /// `undirected` has the body of each scope from before directors rewrote any.
    pub(super) fn fingerprint(&self, undirected: &[&Body]) -> Fingerprint {
        let mut hasher = Hasher::default();
        let mut known = FxHashMap::<*const Body, Digest>::default();
        let mut of = |scope: usize, body: &Body| {
            known.entry(body).or_insert_with(|| hasher.body(body)).word(self.path_hashes[scope])
        };
        let own = |scope: usize| undirected.get(scope).copied().filter(|_| !self.names.scopes[scope].from_library);
        let written =
            Digest::default().in_any_order((0..undirected.len()).filter_map(|scope| Some(of(scope, own(scope)?))));
        let made = self
            .bodies
            .iter()
            .enumerate()
            .filter(|&(scope, &body)| own(scope).is_none_or(|own| !std::ptr::eq(own, body)));
        let library = Digest::default().in_any_order(made.map(|(scope, body)| of(scope, body)));
        let mut seen = FxHashSet::default();
        let tables = self.constants.tables.iter().filter(|table| seen.insert(table.as_ptr()));
        let tables: FxHashSet<Digest> = tables.map(|table| Digest::default().numbers(table)).collect();
        let texts = self.constants.texts.iter().map(|it| text(it));
        Fingerprint {
            written: written.in_any_order(tables).in_any_order(texts),
            library,
            library_signature: self.registry.signature(),
        }
    }
}

fn text(text: &str) -> Digest {
    Digest::default().text(text)
}

fn names<'a>(names: impl IntoIterator<Item = &'a Ident>) -> impl Iterator<Item = Digest> {
    names.into_iter().map(|name| text(name.as_str()))
}

fn ports(ports: &Map<PortType>) -> impl Iterator<Item = Digest> {
    ports.iter().map(|(name, port)| text(name.as_str()).text(&port.to_string()))
}

#[derive(Default)]
struct Hasher {
    /// Each expression is kept with its result, so that its address is not used again.
    shared: FxHashMap<usize, (Expr, Digest)>,
}

impl Hasher {
    /// A body without those inside it.
    fn body(&mut self, body: &Body) -> Digest {
        let mut digest = Digest::default().in_any_order(ports(&body.inputs)).in_any_order(ports(&body.outputs));
        for table in [&body.params, &body.states, &body.lets, &body.ders, &body.on_entry, &body.on_exit] {
            digest = digest.then(self.table(table));
        }
        if !body.guesses.is_empty() {
            digest = digest.then(self.table(&body.guesses));
        }
        let wires = body.wires.iter().flat_map(|wire| names(&wire.to).map(|end| end.text(wire.from.as_str())));
        let actor = |(name, actor): (&Ident, &epicycle_kernel::Instance)| {
            self.table(&actor.arguments).text(name.as_str()).text(actor.kind.as_str())
        };
        digest
            .in_any_order(body.actors.iter().map(actor))
            .in_any_order(wires)
            .in_order(body.invariant.iter().map(|it| self.expr(it)))
            .in_order(names(body.initial.as_ref().or(body.modes.keys().next())))
            .in_order(body.transitions.iter().map(|it| self.transition(it)))
            .in_order(body.director.iter().map(|it| self.table(&it.arguments).text(it.kind.as_str())))
            .in_any_order(names(body.native.outputs.keys()))
            .word(body.is_final)
    }

    fn transition(&mut self, it: &Transition) -> Digest {
        let mut digest = self.table(&it.set).in_any_order(names(&it.from)).in_order(it.name.as_deref().map(text));
        for name in [&it.to, &it.on, &it.sync] {
            digest = digest.in_order(names(name));
        }
        for expr in [&it.guard, &it.at, &it.weight, &it.rate] {
            digest = digest.in_order(expr.iter().map(|expr| self.expr(expr)));
        }
        let emit =
            it.emit.iter().map(|(port, value)| text(port.as_str()).in_order(value.iter().map(|it| self.expr(it))));
        digest.in_any_order(emit).word(it.history).word(it.preemptive).word(it.optional).word(it.quiet)
    }

    fn table(&mut self, table: &Map<Expr>) -> Digest {
        Digest::default().in_any_order(table.iter().map(|(name, expr)| self.expr(expr).text(name.as_str())))
    }

    fn expr(&mut self, expr: &Expr) -> Digest {
        let head = match expr.kind() {
            ExprKind::Number(number) => return text("number").number(*number),
            ExprKind::Bool(value) => return text("bool").word(*value),
            ExprKind::Text(it) => return text("text").text(it),
            ExprKind::Name(name) => return text("name").text(name),
            ExprKind::Unparsed(it) => {
                return Expr::parse(it).map_or_else(|_| text("text").text(it), |parsed| self.expr(&parsed));
            }
            _ if let Some((_, known)) = expr.shared_key().and_then(|key| self.shared.get(&key)) => return *known,
            ExprKind::Data(numbers) => text("data").numbers(numbers),
            ExprKind::Unary(op, _) => text("unary").word(*op as u8),
            ExprKind::Binary(op, ..) => text("binary").word(*op as u8),
            ExprKind::Call(function, _) => text(function.name()),
            ExprKind::Conditional(..) => text("?:"),
            ExprKind::Index(..) => text("index"),
            _ => text("array"),
        };
        let digest = descend(|| head.in_order(expr.operands().map(|operand| self.expr(operand))));
        self.shared.extend(expr.shared_key().map(|key| (key, (expr.clone(), digest))));
        digest
    }
}
