//! The hierarchy of names, which outlives elaboration for messages, logs and look-ups by path.

use crate::graph::Id;
use crate::ids::{Global, MachineId, ModeId, NativeId, Slot, TransitionId};
use crate::ir::TOP;
use epicycle_kernel::{Error, Expr, ExprKind, Ident, Name, PortType, Shape, ValueType};
use index_vec::IndexVec;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::ops::Range;
use std::sync::Arc;

pub type ScopeId = u32;
pub type SymbolId = u32;

pub const ROOT: ScopeId = 0;

/// Starts a path from the top level, by which directors name any variable from anywhere.
pub const ABSOLUTE: char = '/';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScopeKind {
    /// The top level or an actor: names outside it are hidden from it.
    Component,
    Mode,
    Region,
}

/// One use of a body.
#[derive(Debug)]
pub struct Scope {
    pub name: Ident,
    pub kind: ScopeKind,
    pub parent: ScopeId,
    /// The nearest component, perhaps this scope itself.
    pub component: ScopeId,
    /// The nearest mode, perhaps this scope itself.
    pub(crate) mode: ModeId,
    pub(crate) machine: Option<MachineId>,
    pub symbols: Range<SymbolId>,
    pub children: Vec<ScopeId>,
    /// Whether a library wrote its body, so that its insides are not the user's concern.
    pub from_library: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SymbolKind {
    Param,
    State,
    Input,
    /// A `let`, an output port or something that native code computes.
    Signal,
}

/// The elements of a value, as nodes of the graph.
#[derive(Clone, Debug, PartialEq)]
pub struct Value {
    pub kind: ValueType,
    pub shape: Shape,
    /// Empty for a table.
    pub nodes: SmallVec<[Id; 2]>,
    /// The index of the constant table that holds the elements.
    pub table: Option<u32>,
}

impl Value {
    pub fn new(kind: ValueType, shape: Shape, nodes: impl IntoIterator<Item = Id>) -> Value {
        Value { kind, shape, nodes: nodes.into_iter().collect(), table: None }
    }

    pub fn scalar(kind: ValueType, node: Id) -> Value {
        Value::new(kind, Shape::Scalar, [node])
    }

    pub fn describe(&self) -> String {
        format!("`{}{}`", self.kind, self.shape)
    }
}

#[derive(Debug)]
pub struct Symbol {
    pub name: Ident,
    pub kind: SymbolKind,
    pub scope: ScopeId,
    pub port: Option<PortType>,
    /// The value as seen from anywhere: frozen while its mode is inactive. Absent until it is lowered.
    pub value: Option<Value>,
    /// Whether an event is present.
    pub present: Option<Id>,
    /// The first of the consecutive slots that `set` writes: a parameter's own, a state's initial value, a top-level
    /// input's.
    pub setting: Option<Global<Slot>>,
    /// Whether any expression or wire reads it.
    pub is_read: bool,
}

impl Symbol {
    pub fn new(name: Ident, kind: SymbolKind, scope: ScopeId, port: Option<PortType>) -> Symbol {
        Symbol { name, kind, scope, port, value: None, present: None, setting: None, is_read: false }
    }
}

/// An expression and the scope in which it stands.
#[derive(Clone, Debug)]
pub struct Written {
    pub expr: Expr,
    pub scope: ScopeId,
}

#[derive(Debug, Default)]
pub struct Names {
    pub scopes: Vec<Scope>,
    pub symbols: Vec<Symbol>,
    pub symbol_index: FxHashMap<(ScopeId, &'static str), SymbolId>,
    pub scope_index: FxHashMap<(ScopeId, &'static str), ScopeId>,
    /// The scope of each mode and of each machine.
    pub modes: IndexVec<Global<ModeId>, ScopeId>,
    pub machines: IndexVec<Global<MachineId>, ScopeId>,
    pub transitions: IndexVec<Global<TransitionId>, TransitionName>,
    pub invariants: Vec<Written>,
    /// What to say when each check fails.
    pub checks: Vec<Complaint>,
    pub natives: IndexVec<Global<NativeId>, ScopeId>,
    pub emitted: Vec<SymbolId>,
    /// What each slot belongs to, if that is a symbol.
    pub slots: IndexVec<Global<Slot>, Option<Element>>,
    pub memories: Vec<Memory>,
    /// The expression that first gave rise to each node.
    pub sources: Vec<Option<Written>>,
    /// For each forward slot, the chain of signals that leads back to it.
    pub cycles: FxHashMap<Global<Slot>, Arc<[SymbolId]>>,
}

/// One scalar of a symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Element {
    pub symbol: SymbolId,
    pub index: u32,
}

/// A slot that holds state, though the model has no variable for it. Checkpoints need a name for each.
#[derive(Debug)]
pub struct Memory {
    pub slot: Global<Slot>,
    pub scope: ScopeId,
    pub kind: MemoryKind,
}

#[derive(Debug)]
pub enum MemoryKind {
    /// The count of the random stream with this purpose.
    Draws(String),
    /// What is left of the hazard of the transition with this key.
    Hazard(String),
    /// The last value of the condition of a `rises` in a mode.
    Edge(Expr, Global<ModeId>),
}

/// One `der` of a state.
#[derive(Debug)]
pub struct Derivative {
    pub mode: Global<ModeId>,
    pub rate: Written,
}

#[derive(Debug)]
pub struct TransitionName {
    pub scope: ScopeId,
    pub label: Name,
    /// How many earlier transitions of its machine have the same label.
    pub namesakes: usize,
    pub place: epicycle_kernel::Place,
}

#[derive(Debug)]
pub enum Complaint {
    NotFinite(SymbolId),
    TwoFlows(SymbolId, Vec<Derivative>),
    NegativeRate(Written),
}

impl Names {
    pub fn scope(&self, id: ScopeId) -> &Scope {
        &self.scopes[id as usize]
    }

    pub fn symbol(&self, id: SymbolId) -> &Symbol {
        &self.symbols[id as usize]
    }

    /// The dotted path of `last` in `scope`. With an empty `last`, that of the scope.
    pub fn path(&self, mut scope: ScopeId, last: &str) -> String {
        let mut parts: Vec<&str> = if last.is_empty() { Vec::new() } else { vec![last] };
        while scope != ROOT {
            parts.push(self.scope(scope).name.as_str());
            scope = self.scope(scope).parent;
        }
        parts.reverse();
        parts.join(".")
    }

    pub fn symbol_path(&self, id: SymbolId) -> String {
        self.path(self.symbol(id).scope, self.symbol(id).name.as_str())
    }

    pub fn element_path(&self, id: SymbolId, element: usize) -> String {
        let path = self.symbol_path(id);
        match self.symbol(id).value.as_ref().map(|value| value.shape) {
            Some(Shape::Vector(_)) => format!("{path}[{element}]"),
            Some(Shape::Matrix(_, columns)) => format!("{path}[{}][{}]", element / columns, element % columns),
            _ => path,
        }
    }

    pub fn slot_path(&self, slot: Global<Slot>) -> Option<String> {
        self.slots[slot].map(|element| self.element_path(element.symbol, element.index as usize))
    }

    /// The nearest mode around a scope, which may be that mode itself.
    pub fn mode_of(&self, scope: ScopeId) -> Global<ModeId> {
        Global(self.scope(scope).mode)
    }

    #[inline]
    pub fn mode_name(&self, mode: Global<ModeId>) -> Option<Name> {
        (mode != Global(TOP)).then(|| self.scope(self.modes[mode]).name.name)
    }

    pub fn mode_path(&self, mode: Global<ModeId>) -> String {
        self.path(self.modes[mode], "")
    }

    /// The expression as its author spelt it, in backquotes, with the actor or mode that it stands in.
    pub fn quote(&self, written: &Written) -> String {
        match written.scope {
            ROOT => format!("`{}`", spelling(&written.expr)),
            scope => format!("`{}` of `{}`", spelling(&written.expr), self.path(scope, "")),
        }
    }

    /// The chain of ports around the loop that a forward slot closes.
    pub fn cycle(&self, slot: Global<Slot>) -> String {
        let chain = self.cycles.get(&slot).map_or(&[][..], |chain| chain);
        let paths: Vec<String> = chain.iter().chain(chain.first()).map(|&id| self.symbol_path(id)).collect();
        paths.join(" -> ")
    }

    /// The scope that `path` leads to, inward from `scope`.
    pub fn descend(&self, scope: ScopeId, path: &'static str) -> Option<ScopeId> {
        path.split('.').try_fold(scope, |scope, name| self.scope_index.get(&(scope, name)).copied())
    }

    /// `scope` and the bodies around it, up to its component.
    pub fn outward(&self, scope: ScopeId) -> impl Iterator<Item = ScopeId> {
        std::iter::successors(Some(scope), |&id| {
            (self.scope(id).kind != ScopeKind::Component).then(|| self.scope(id).parent)
        })
    }

    /// The symbol that `path` means in `scope`.
    pub fn find(&self, scope: ScopeId, path: Name) -> Option<SymbolId> {
        let (scope, path) = path.as_str().strip_prefix(ABSOLUTE).map_or((scope, path.as_str()), |path| (ROOT, path));
        let (inward, last) = path.rsplit_once('.').map_or((None, path), |(a, b)| (Some(a), b));
        self.outward(scope).find_map(|from| {
            let holder = inward.map_or(Some(from), |inward| self.descend(from, inward))?;
            self.symbol_index.get(&(holder, last)).copied()
        })
    }

    pub fn resolve(&self, scope: ScopeId, path: &Ident) -> Result<SymbolId, Error> {
        self.find(scope, path.name).ok_or_else(|| self.unknown(scope, path, &[]))
    }

    /// The error for a path that means nothing, with the nearest that does.
    pub fn unknown(&self, scope: ScopeId, path: &Ident, built_in: &[&str]) -> Error {
        let wrong = path.as_str();
        let error = Error::new(format!("unknown name `{wrong}`")).at(&path.place);
        let own = |holder: ScopeId| self.scope(holder).symbols.clone().map(|id| self.symbol(id).name.as_str());
        let (inward, last) = wrong.rsplit_once('.').unwrap_or(("", wrong));
        if let Some(holder) = self.outward(scope).find_map(|from| self.descend(from, inward)) {
            return error.suggesting(wrong, own(holder).map(|name| format!("{inward}.{name}")));
        }
        let mut known: Vec<String> = self.outward(scope).flat_map(own).map(str::to_owned).collect();
        let is_near = |name: &String| name.eq_ignore_ascii_case(wrong);
        for &child in self.outward(scope).flat_map(|from| &self.scope(from).children) {
            let holder = self.scope(child).name.as_str();
            if holder == wrong {
                let paths = own(child).map(|name| format!("{holder}.{name}"));
                let message = format!("`{wrong}` is an actor, a mode or a region, and has no value");
                return Error::new(message).at(&path.place).suggesting("", paths);
            }
            let is_variable = self.scope(child).kind != ScopeKind::Component;
            if inward.is_empty() && is_variable && own(child).any(|name| name == last) && !known.iter().any(is_near) {
                return error.with_help(format!("did you mean `{holder}.{last}`?"));
            }
            if !inward.is_empty() {
                known.extend(own(child).map(|name| format!("{holder}.{name}")));
            }
        }
        known.extend(built_in.iter().map(|&name| name.to_owned()));
        error.suggesting(wrong, known)
    }
}

/// How much of an expression is quoted.
const LONGEST_QUOTE: usize = 200;

/// The text of an expression as it was written, or else as it prints, cut to a readable length.
pub fn spelling(expr: &Expr) -> String {
    let written = expr.place().file().map(|(file, range)| &file.text()[range]);
    let is_whole = |text: &&str| text.len() <= LONGEST_QUOTE && Expr::parse(text).is_ok_and(|parsed| parsed == *expr);
    match written.filter(is_whole) {
        Some(written) if !written.contains('\n') && !matches!(expr.kind(), ExprKind::Number(_)) => written.to_owned(),
        _ => printed(expr),
    }
}

/// An expression as it prints, whatever its spacing was, cut to a readable length.
pub fn printed(expr: &Expr) -> String {
    use std::fmt::Write;
    struct Bounded {
        text: String,
    }
    impl Write for Bounded {
        fn write_str(&mut self, more: &str) -> std::fmt::Result {
            self.text.extend(more.chars().take(LONGEST_QUOTE));
            if self.text.len() > LONGEST_QUOTE { Err(std::fmt::Error) } else { Ok(()) }
        }
    }
    let mut bounded = Bounded { text: String::new() };
    let is_complete = write!(bounded, "{expr}").is_ok();
    bounded.text + if is_complete { "" } else { "…" }
}

/// Joins names for a message, and cuts a long list short.
pub fn listing(names: impl IntoIterator<Item = String>) -> String {
    const SHOWN: usize = 8;
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(SHOWN).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
