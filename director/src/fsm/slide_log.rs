//! Logs the starts and the ends of slides.

use crate::context::Context;
use crate::log::{Happening, NamedSlide};
use epicycle_kernel::Name;
use epicycle_plan::SubsystemPlan;
use epicycle_plan::graph::Id;
use epicycle_plan::ids::ModeId;
use epicycle_plan::names::spelling;
use serde::{Deserialize, Serialize};

/// The slides that the log knows of.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct SlideLog {
    logged: Vec<Slide>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Slide {
    /// The origin of a surface between branches.
    Surface(Id),
    /// The mode that a machine reports, and another.
    Modes([ModeId; 2]),
}

impl SlideLog {
    /// Notes the slides that have ended, and then those that have started, since the last call.
    #[inline]
    pub fn update(&mut self, cx: &Context<'_>, mut note: impl FnMut(Happening)) {
        let program = cx.program();
        if program.roots.slides.is_empty() && self.logged.is_empty() {
            return;
        }
        let machines = &program.roots.machines;
        let pairs =
            machines.iter().flat_map(|it| it.modes[1..].iter().map(|&other| Slide::Modes([it.modes[0], other])));
        let origins = program.roots.slides.iter().flat_map(|slide| &slide.origins);
        let origins = origins.filter(|origin| !machines.iter().any(|machine| machine.origins.contains(origin)));
        let present: Vec<Slide> = pairs.chain(origins.copied().map(Slide::Surface)).collect();
        if present == self.logged {
            return;
        }
        // One expression can have several surfaces, and goes on sliding from one to the next.
        let before = self.named(cx.plan);
        self.logged = present;
        let after = self.named(cx.plan);
        for (these, not_those, starts) in [(&before, &after, false), (&after, &before, true)] {
            these
                .iter()
                .filter(|slide| !not_those.contains(slide))
                .for_each(|&slide| note(Happening::Slide { slide, starts }));
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.logged.is_empty()
    }

    /// The mode that each machine reported which slid up to the present instant.
    pub fn sliding_modes(&self) -> impl Iterator<Item = ModeId> {
        self.logged.iter().filter_map(|slide| if let Slide::Modes([mode, _]) = slide { Some(*mode) } else { None })
    }

    pub fn named(&self, plan: SubsystemPlan<'_>) -> Vec<NamedSlide> {
        let mut named = Vec::new();
        for slide in self.logged.iter().map(|slide| slide.named(plan)) {
            named.extend((!named.contains(&slide)).then_some(slide));
        }
        named
    }
}

impl Slide {
    fn named(self, plan: SubsystemPlan<'_>) -> NamedSlide {
        let names = &plan.model.names;
        let [first, second] = match self {
            Slide::Modes(modes) => modes.map(|mode| plan.layout.modes[mode]),
            Slide::Surface(origin) => {
                let path = plan.source(origin).map(|written| names.path(written.scope, &spelling(&written.expr)));
                return NamedSlide { name: Name::new(path.as_deref().unwrap_or("surface")), from: None, to: None };
            }
        };
        let to = names.mode_name(second);
        let name = Name::new(&format!("{}<->{}", names.mode_path(first), to.unwrap_or_default()));
        NamedSlide { name, from: names.mode_name(first), to }
    }
}
