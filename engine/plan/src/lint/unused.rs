//! Names that nothing reads, components that nothing uses, and labels that nothing shares.

use super::{Bodies, Warning, WarningKind, identity};
use crate::compiled_model::CompiledModel;
use crate::names::{ROOT, ScopeId, SymbolKind};
use epicycle_kernel::{Body, Expr, ExprKind, Ident, Model, Name};
use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

pub(super) fn find(compiled: &CompiledModel, model: &Model, bodies: &Bodies<'_>) -> Vec<Warning> {
    let mut warnings = variables(compiled, model, bodies);
    warnings.extend(components(model));
    warnings.extend(labels(compiled, bodies));
    warnings
}

fn warning(message: String, name: &Ident, help: &str) -> Warning {
    Warning::new(WarningKind::UnusedName, message, &name.place, help)
}

/// The names in those expressions of a body that elaboration may pass over: defaults that are overridden, and events
/// whose presence alone is tested.
fn mentions(body: &Body) -> Vec<Name> {
    let tables = [&body.params, &body.states, &body.lets, &body.guesses, &body.ders, &body.on_entry, &body.on_exit];
    let mut open: Vec<Expr> =
        tables.into_iter().flat_map(|table| table.values()).chain(&body.invariant).cloned().collect();
    open.extend(body.actors.values().flat_map(|actor| actor.arguments.values()).cloned());
    open.extend(body.director.iter().flat_map(|director| director.arguments.values()).cloned());
    let mut names: Vec<Name> = body.wires.iter().map(|wire| wire.from.name).collect();
    for it in &body.transitions {
        names.extend(it.on.iter().map(|on| on.name));
        let own = [&it.guard, &it.at, &it.weight, &it.rate].into_iter().chain(it.emit.values()).flatten();
        open.extend(own.chain(it.set.values()).cloned());
    }
    // Each visited expression is kept, so that its address stays its own.
    let mut seen = FxHashMap::default();
    while let Some(expr) = open.pop() {
        match expr.kind() {
            ExprKind::Name(name) => names.push(*name),
            ExprKind::Unparsed(text) => open.extend(Expr::parse(text).ok()),
            _ if expr.operands().next().is_none() => {}
            _ if expr.shared_key().is_some_and(|key| seen.insert(key, expr.clone()).is_some()) => {}
            _ => open.extend(expr.operands().cloned()),
        }
    }
    names
}

fn variables(compiled: &CompiledModel, model: &Model, bodies: &Bodies<'_>) -> Vec<Warning> {
    let names = &compiled.names;
    let mut is_used: Vec<bool> = names.symbols.iter().map(|symbol| symbol.is_read).collect();
    let mut known: FxHashMap<*const Body, Vec<Name>> = FxHashMap::default();
    for (scope, body) in (0..).zip(bodies).filter_map(|(scope, body)| Some((scope, (*body)?))) {
        let mentioned = known.entry(body).or_insert_with(|| mentions(body));
        mentioned.iter().filter_map(|&name| names.find(scope, name)).for_each(|id| is_used[id as usize] = true);
    }
    let plotted = model.plots.iter().flat_map(|plot| plot.y.iter().chain(&plot.x));
    let shown = plotted.chain(model.run.record.iter().flatten()).map(|path| path.as_str());
    for path in shown.map(|path| path.split('[').next().unwrap_or(path).trim()) {
        names.find(ROOT, Name::new(path)).into_iter().for_each(|id| is_used[id as usize] = true);
    }

    let mut declared: IndexMap<(*const Body, Name), Option<(&Ident, SymbolKind)>> = IndexMap::new();
    for (symbol, is_used) in names.symbols.iter().zip(is_used) {
        let Some(body) = bodies[symbol.scope as usize] else { continue };
        // Outputs and the top level's states are what a model is for.
        let is_result =
            body.outputs.contains_key(&symbol.name) || (symbol.scope == ROOT && symbol.kind == SymbolKind::State);
        let is_written = [&body.params, &body.states, &body.lets].iter().any(|table| table.contains_key(&symbol.name))
            || body.inputs.contains_key(&symbol.name);
        if is_written && !is_result && !symbol.name.as_str().starts_with('_') {
            let unused = declared.entry((body, symbol.name.name)).or_insert(Some((&symbol.name, symbol.kind)));
            unused.take_if(|_| is_used);
        }
    }
    let complain = |(name, kind): (&Ident, SymbolKind)| {
        let (what, help) = match kind {
            SymbolKind::Param => ("parameter", "remove it, or begin its name with `_`"),
            SymbolKind::Input => ("input", "remove it, or begin its name with `_`"),
            SymbolKind::State => ("state", "record it, remove it, or begin its name with `_`"),
            SymbolKind::Signal => ("signal", "record it, remove it, or begin its name with `_`"),
        };
        warning(format!("the {what} `{name}` is never used"), name, help)
    };
    declared.into_values().flatten().map(complain).collect()
}

/// An imported file is a library, of which a model may use any part. So is a file with nothing but components.
fn components(model: &Model) -> Vec<Warning> {
    let top = &model.body;
    let mut own = top.actors.keys().chain(top.modes.keys()).chain(top.regions.keys()).chain(top.states.keys());
    let Some((main, _)) = own.find_map(|name| name.place.file()) else { return Vec::new() };
    let mut used = FxHashSet::default();
    let mut open = vec![top];
    open.extend(model.components.values().map(|body| &**body));
    while let Some(body) = open.pop() {
        used.extend(body.actors.values().map(|actor| actor.kind.name));
        open.extend(body.modes.values().chain(body.regions.values()));
    }
    let is_own = |name: &&Ident| name.place.file().is_some_and(|(file, _)| file.path() == main.path());
    let unused = model.components.keys().filter(is_own).filter(|name| !used.contains(&name.name));
    unused
        .filter(|name| !name.as_str().starts_with('_'))
        .map(|name| {
            warning(
                format!("the component `{name}` is never used"),
                name,
                "remove it, or give it to an actor as its `type`",
            )
        })
        .collect()
}

fn labels(compiled: &CompiledModel, bodies: &Bodies<'_>) -> Vec<Warning> {
    let mut labels: IndexMap<(*const Body, Name), (&Ident, *const Body, bool)> = IndexMap::new();
    for (scope, body) in (0 as ScopeId..).zip(bodies).filter_map(|(scope, body)| Some((scope, (*body)?))) {
        let Some(component) = identity(bodies, compiled.names.scope(scope).component) else { continue };
        for label in body.transitions.iter().filter_map(|it| it.sync.as_ref()) {
            let (_, first, is_shared) = labels.entry((component, label.name)).or_insert((label, body, false));
            *is_shared |= !std::ptr::eq(*first, body);
        }
    }
    let lonely = labels.into_values().filter(|(label, _, is_shared)| !is_shared && !label.as_str().starts_with('_'));
    lonely
        .map(|(label, ..)| {
            let message = format!("no other region uses the label `{label}`, so it waits for nothing");
            warning(message, label, "check its spelling, or remove the `sync`")
        })
        .collect()
}
