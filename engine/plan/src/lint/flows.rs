//! Different derivatives of one state that are bound to be active together.

use super::{Bodies, Warning, WarningKind, identity};
use crate::compiled_model::CompiledModel;
use crate::graph::{Id, Node};
use crate::ids::{Global, ModeId};
use crate::ir::TOP;
use crate::names::{Complaint, Names, spelling};
use crate::schedule::template::Template;
use rustc_hash::{FxHashMap, FxHashSet};

/// How many of one state's derivatives are tried against those around them.
const MOST_TRIED: usize = 64;

pub(super) fn find(compiled: &CompiledModel, bodies: &Bodies<'_>) -> Vec<Warning> {
    let names = &compiled.names;
    let mut seen = FxHashSet::default();
    let mut warnings = Vec::new();
    for layout in &compiled.partition.layouts {
        let template = &compiled.partition.templates[layout.template];
        for (check, &index) in template.items.checks.iter().zip(&layout.checks) {
            let Complaint::TwoFlows(state, ders) = &names.checks[index as usize] else { continue };
            let state = names.symbol(*state);
            if !identity(bodies, state.scope).is_some_and(|body| seen.insert((body, state.name.name))) {
                continue;
            }
            let conflict = ders.iter().rev().take(MOST_TRIED).find_map(|der| {
                let active: FxHashSet<Global<ModeId>> = with_those_around(names, der.mode).collect();
                let is_active = |local: ModeId| active.contains(&layout.modes[local]);
                let other = ders.iter().find(|it| active.contains(&it.mode) && it.rate.expr != der.rate.expr)?;
                fails(template, check.holds, is_active).then_some((der.mode, &der.rate, &other.rate))
            });
            if let Some((mode, der, other)) = conflict {
                let when = names.mode_name(mode).map_or("always".to_owned(), |mode| format!("in the mode `{mode}`"));
                let message = format!(
                    "`{}` has two derivatives that are both active {when}, `{}` and `{}`, so a run fails there",
                    state.name,
                    spelling(&other.expr),
                    spelling(&der.expr)
                );
                let help = "keep one, add them up, or put them in exclusive modes";
                warnings.push(Warning::new(WarningKind::ConflictingDerivatives, message, der.expr.place(), help));
            }
        }
    }
    warnings
}

fn with_those_around(names: &Names, mode: Global<ModeId>) -> impl Iterator<Item = Global<ModeId>> {
    let outer =
        |&mode: &Global<ModeId>| (mode != Global(TOP)).then(|| names.mode_of(names.scope(names.modes[mode]).parent));
    std::iter::successors(Some(mode), outer)
}

/// Whether a check that depends only on modes fails when just these are active.
fn fails(template: &Template, holds: Id, is_active: impl Fn(ModeId) -> bool) -> bool {
    let mut values: FxHashMap<Id, f64> = FxHashMap::default();
    for id in template.graph.cone([holds], |_| false) {
        let value = match template.graph.node(id) {
            Node::Const(bits) => f64::from_bits(bits),
            Node::Op(op, operands) => {
                let [a, b, c] = operands.map(|operand| values.get(&operand).copied().unwrap_or(0.0));
                op.apply(a, b, c)
            }
            _ => template.mode_tested_by(id).map_or(f64::NAN, |mode| f64::from(is_active(mode))),
        };
        values.insert(id, value);
    }
    values[&holds] == 0.0
}
