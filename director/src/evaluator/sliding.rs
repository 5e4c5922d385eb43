//! Chooses the regions that a slide between branches mixes, for all the surfaces that are on their boundary together.

use super::arrangement::Span;
use super::complementarity::{Choice, solve};
use super::junction::{Junction, Members};
use super::{Evaluator, Side, side_among};
use crate::context::{Context, Warning};
use crate::halt::{Fallible, Halt, Status};
use epicycle_plan::graph::Id;
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::names::listing;
use epicycle_plan::schedule::program::Form;
use epicycle_plan::schedule::sliding::{BranchSlide, Pivot, RegionGroup};
use nalgebra::DMatrix;

/// Where a slide ends, some push is zero, and the pushes alone do not tell what follows. So a choice that the derivatives
/// refute is made again for a moment later. These are shares of the last step: they show a push that grows as the first,
/// second or third power of time at some thousand times the rounding error. The last choice is taken on trust.
const LEADS: [f64; 5] = [0.0, 1e-8, 1e-5, 1e-3, 1e-5];

impl Evaluator {
    /// The slides of `before` whose surfaces are still on their boundary. The program has none.
    pub(super) fn lasting_slides(
        &mut self,
        cx: &mut Context<'_>,
        before: &[BranchSlide],
    ) -> Fallible<Vec<BranchSlide>> {
        self.clear_ways(cx);
        self.take_first_regions(before);
        self.evaluate(cx)?;
        let lasts =
            |slide: &&BranchSlide| slide.surfaces().all(|it| self.boundary.has(it) && self.released(cx, it).is_none());
        Ok(before.iter().filter(lasts).cloned().collect())
    }

    /// Drops the slides whose surfaces jump away from the state as other surfaces take their sides. Tells whether any do.
    pub(super) fn drop_slides_left_behind(
        &mut self,
        cx: &mut Context<'_>,
        slides: &mut Vec<BranchSlide>,
    ) -> Fallible<bool> {
        let sides = self.sides_taken(cx);
        if sides.iter().all(|it| it.side == 0.0) {
            return Ok(false);
        }
        let ways = self.boundary.ways.clone();
        cx.slide(&[])?;
        self.clear_ways(cx);
        self.take_sides(cx, &sides);
        self.take_first_regions(slides);
        self.evaluate(cx)?;
        let count = slides.len();
        slides.retain(|slide| slide.pivots.iter().all(|it| self.boundary.has(it.surface)));
        cx.slide(slides)?;
        if slides.len() < count {
            return Ok(true);
        }
        self.boundary.ways = ways;
        self.evaluate(cx).map(|()| false)
    }

    fn sides_taken(&self, cx: &Context<'_>) -> Vec<Side> {
        let side_of =
            |&it: &SurfaceId| Side { origin: cx.program().surface_origin(it), side: self.boundary.ways[it].side };
        self.boundary.surfaces.iter().map(side_of).collect()
    }

    /// Whether the branch for these surfaces' being exactly zero holds the state there, as static friction does.
    fn rests_on(&mut self, cx: &mut Context<'_>, surfaces: &[Side]) -> Fallible<bool> {
        self.clear_ways(cx);
        self.evaluate(cx)?;
        let (own, others): (Vec<SurfaceId>, Vec<SurfaceId>) =
            self.boundary.surfaces.iter().partition(|&&it| side_among(surfaces, cx, it).is_some());
        others.into_iter().for_each(|other| self.boundary.ways[other] = self.direction(cx, other));
        self.evaluate(cx)?;
        Ok(!own.is_empty() && own.into_iter().all(|surface| self.direction(cx, surface).side == 0.0))
    }

    fn take_first_regions(&mut self, slides: &[BranchSlide]) {
        slides.iter().flat_map(|slide| &slide.groups).for_each(|group| self.take(&group.surfaces, &group.regions[0]));
    }

    pub(super) fn take(&mut self, surfaces: &[SurfaceId], region: &[i8]) {
        surfaces.iter().zip(region).for_each(|(&surface, &side)| self.boundary.ways[surface].side = f64::from(side));
    }

    /// The slide at `index` no longer holds.
    #[cold]
    pub(super) fn end_slide(&mut self, cx: &mut Context<'_>, slides: &mut Vec<BranchSlide>, index: usize) -> Fallible {
        let slide = cx.program().roots.slides[index].clone();
        let departs = |&origin: &Id| {
            self.way_of(cx, origin).filter(|way| way.side != 0.0).map(|way| Side { origin, side: way.side })
        };
        // Only curved surfaces can touch the others without staying on them.
        let program = cx.program();
        let is_curved =
            slide.constraints.iter().flat_map(|it| &it.gradient).any(|slope| program.varies[slope.value as usize])
                || program.surfaces.iter_enumerated().any(|(id, it)| {
                    matches!(it.form, Form::Curved | Form::Opaque)
                        && slide.origins.contains(&program.surface_origin(id))
                });
        let others = slide.origins[slides[index].pivots.len()..].iter().filter(|_| is_curved);
        let departing: Vec<Side> = others.filter_map(departs).collect();
        let [above, below] = slide.sides.map(|side| cx.value(side));
        let is_attracted = above <= 0.0 && below >= 0.0 && above < below;
        if slides[index].pivots.len() > 1 || (is_attracted && slide.origins.len() > 1) {
            self.released.extend(departing);
            return self.decide_junction(cx, slides, slide.origins[0], false);
        }
        let ended = slides.remove(index);
        cx.slide(&[])?;
        // The pivot's sign is the side of its surface in the first region.
        let onward = f64::from(ended.pivots[0].sign) * if above > 0.0 { 1.0 } else { below.min(0.0) };
        let mut released = Vec::new();
        for RegionGroup { surfaces, regions } in &ended.groups {
            let side = |k: usize| if onward == 0.0 { 0.0 } else { f64::from(regions[usize::from(onward < 0.0)][k]) };
            let each = |(k, &it)| Side { origin: cx.program().surface_origin(it), side: side(k) };
            released.extend(surfaces.iter().enumerate().map(each));
        }
        cx.slide(slides)?;
        if onward != 0.0 && self.rests_on(cx, &released)? {
            released.iter_mut().for_each(|it| it.side = 0.0);
        } else if onward != 0.0 && (above == 0.0 || below == 0.0) {
            cx.warn(Warning::TwoMotions(slide.origins[0]));
        }
        self.released.extend(released);
        Ok(())
    }

    /// Decides the surface with this origin and all that are bound up with it, and switches to the program that results.
    /// It `chatters` if both of its sides have been seen to push onto it.
    #[cold]
    pub(super) fn decide_junction(
        &mut self,
        cx: &mut Context<'_>,
        slides: &mut Vec<BranchSlide>,
        origin: Id,
        chatters: bool,
    ) -> Fallible {
        let sides = self.sides_taken(cx);
        cx.slide(&[])?;
        self.clear_ways(cx);
        self.take_sides(cx, &sides);
        self.take_first_regions(slides);
        self.evaluate(cx)?;
        let ways = self.boundary.ways.clone();
        let (mut junction, surface) = self.junction(cx, origin, chatters)?;
        self.boundary.ways = ways;
        let surfaces: Vec<SurfaceId> = junction.surfaces().collect();
        slides.retain(|slide| !slide.surfaces().any(|it| surfaces.contains(&it)));
        let origins: Vec<Id> = surfaces.iter().map(|&it| cx.program().surface_origin(it)).collect();
        self.hints.retain(|hint| !origins.contains(&hint.origin));
        let key = origins.iter().copied().min().unwrap_or(origin);
        let tries = self.decided.iter().filter(|&&it| it == key).count();
        self.decided.push(key);
        self.examined.extend(&origins);
        self.steering.extend(
            surfaces
                .iter()
                .zip(&origins)
                .filter(|(it, _)| cx.program().surfaces[**it].steers)
                .map(|(_, origin)| origin),
        );
        let lead = *LEADS.get(tries).ok_or_else(|| no_motion(cx, &junction))?;

        let chatters = chatters && cx.program().surface_origin(surface) == origin;
        let is_single = matches!(&junction.groups[..], [only] if only.regions.len() == 2);
        let is_alone = surfaces.iter().all(|&it| it == surface || !self.is_switch(cx, it));
        let slide = if chatters && is_single && is_alone {
            Some(self.single_slide(cx, &junction.members[..], surface)?)
        } else {
            self.solve_junction(cx, &mut junction, lead, tries + 1 == LEADS.len())?
        };
        if let Some(slide) = slide {
            if !cx.settings.sliding {
                let names = listing(slide.pivots.iter().map(|pivot| cx.surface_name(pivot.surface)));
                return Err(cx.halt(Status::Zeno, format!("the flow chatters on {names}, and `sliding` is off")));
            }
            slides.push(slide);
            slides.sort_by_key(|slide| slide.surfaces().min());
        }
        cx.slide(slides)
    }

    /// Has a surface that rests slide instead, if the regions around it push onto it.
    #[cold]
    pub(super) fn examine_rest(&mut self, cx: &mut Context<'_>, slides: &mut Vec<BranchSlide>, origin: Id) -> Fallible {
        let hints = self.hints.clone();
        let mut changed = slides.clone();
        self.examined.push(origin);
        let count = |slides: &[BranchSlide]| slides.iter().flat_map(BranchSlide::surfaces).count();
        if self.decide_junction(cx, &mut changed, origin, false).is_ok() && count(&changed) > count(slides) {
            *slides = changed;
            return Ok(());
        }
        self.hints = hints;
        cx.slide(slides)
    }

    /// Switches to a program that slides on the surface with this origin, whatever its pushes are now. False if it cannot.
    pub fn force_slide(&mut self, cx: &mut Context<'_>, origin: Id) -> bool {
        let mut slides = cx.program().modes.branch_slides.clone();
        self.reset();
        cx.settings.sliding && self.decide_junction(cx, &mut slides, origin, true).is_ok() && !slides.is_empty()
    }

    fn single_slide(
        &mut self,
        cx: &mut Context<'_>,
        members: &[Members],
        chattering: SurfaceId,
    ) -> Fallible<BranchSlide> {
        let Members { surfaces, places } = &members[0];
        // A difference that is identically zero on one side cannot hold the state on the surface.
        let has_two_sides =
            |&k: &usize| places.iter().all(|row| row[k].plane.is_some()) && places[0][k].side == -places[1][k].side;
        let own = surfaces.iter().position(|&it| it == chattering);
        let pivot = own.into_iter().chain(0..surfaces.len()).find(has_two_sides).or(own).unwrap_or(0);
        let mut speeds = [0.0; 2];
        for (region, speed) in speeds.iter_mut().enumerate() {
            self.enter_region(cx, members, Choice { group: 0, region })?;
            *speed = self.speed(cx, surfaces[pivot], 1).abs();
        }
        let regions = if speeds[1] < speeds[0] { [1, 0] } else { [0, 1] }.map(|it| members[0].region(it)).to_vec();
        let pivots = vec![Pivot { surface: surfaces[pivot], group: 0, region: 1, sign: regions[0][pivot] }];
        Ok(BranchSlide { groups: vec![RegionGroup { surfaces: surfaces.clone(), regions }], pivots })
    }

    /// Gives the surfaces that do not slide their sides, for good if it `is_last`.
    fn solve_junction(
        &mut self,
        cx: &mut Context<'_>,
        junction: &mut Junction,
        lead: f64,
        is_last: bool,
    ) -> Fallible<Option<BranchSlide>> {
        let sides: Vec<f64> =
            junction.planes.iter().map(|it| it.surface.map_or(0.0, |it| self.boundary.ways[it].side)).collect();
        self.measure(cx, junction, None)?;
        let mut weights = solve(&junction.groups, &sides);
        if let Some(first) = weights.as_ref().filter(|_| lead > 0.0) {
            let rates = self.mean_rates(cx, junction, first)?;
            self.measure(cx, junction, Some((lead * self.time_scale(cx).max(1e-3 * cx.settings.span()), &rates)))?;
            weights = solve(&junction.groups, &sides).or(weights);
        }
        let mut weights = weights.ok_or_else(|| no_motion(cx, junction))?;
        weights.sort_by(|(_, a), (_, b)| b.total_cmp(a));

        let mut groups = Vec::new();
        let mut system = System::default();
        for (number, (group, members)) in junction.groups.iter().zip(&junction.members).enumerate() {
            let chosen: Vec<usize> =
                weights.iter().filter(|(it, _)| it.group == number).map(|(it, _)| it.region).collect();
            let mut span = Span::default();
            for (k, &plane) in group.surfaces.iter().enumerate() {
                if chosen.iter().any(|&region| group.regions[region][k] != group.regions[chosen[0]][k]) {
                    span.add(plane, &junction.planes[plane].gradient);
                }
            }
            let is_held = |plane: usize| span.parts_of(&junction.planes[plane].gradient).is_some();
            let (sliding, leaving): (Vec<usize>, Vec<usize>) = (0..members.surfaces.len())
                .partition(|&k| chosen.iter().any(|&region| members.places[region][k].plane.is_some_and(is_held)));
            let first = &members.places[chosen[0]];
            let left = leaving.into_iter().map(|k| Side {
                origin: cx.program().surface_origin(members.surfaces[k]),
                side: f64::from(first[k].side),
            });
            if is_last { &mut self.released } else { &mut self.hints }.extend(left);
            for (region, &other) in chosen.iter().enumerate().skip(1) {
                let change =
                    group.pushes[other].iter().zip(&group.pushes[chosen[0]]).map(|(other, first)| other - first);
                system.columns.push((Choice { group: groups.len(), region }, change.collect()));
            }
            for &k in &sliding {
                let plane = first[k].plane.filter(|&plane| is_held(plane));
                system.rows.extend(plane.map(|plane| Equation {
                    surface: members.surfaces[k],
                    plane,
                    orientation: first[k].orientation,
                }));
            }
            if !sliding.is_empty() {
                let regions = chosen
                    .iter()
                    .map(|&region| sliding.iter().map(|&k| members.places[region][k].side).collect())
                    .collect();
                groups.push(RegionGroup {
                    surfaces: sliding.into_iter().map(|k| members.surfaces[k]).collect(),
                    regions,
                });
            }
        }
        let pivots = system.pivots().ok_or_else(|| no_motion(cx, junction))?;
        Ok((!pivots.is_empty()).then_some(BranchSlide { groups, pivots }))
    }
}

/// The linear system for the weights.
#[derive(Default)]
struct System {
    rows: Vec<Equation>,
    /// Each weight, with what it adds to the speed of each plane.
    columns: Vec<(Choice, Vec<f64>)>,
}

/// A sliding surface, as it is in the first region.
struct Equation {
    surface: SurfaceId,
    plane: usize,
    orientation: i8,
}

impl System {
    /// Pairs each weight with a surface, by elimination with complete pivoting.
    fn pivots(&self) -> Option<Vec<Pivot>> {
        let System { rows, columns } = self;
        let entry = |row: usize, column: usize| f64::from(rows[row].orientation) * columns[column].1[rows[row].plane];
        let mut matrix = DMatrix::from_fn(rows.len(), columns.len(), entry);
        let mut pivots = Vec::new();
        for _ in columns {
            let (row, column) = (!matrix.is_empty()).then(|| matrix.iamax_full())?;
            let pivot = Some(matrix[(row, column)]).filter(|pivot| pivot.is_normal())?;
            let Choice { group, region } = columns[column].0;
            pivots.push(Pivot { surface: rows[row].surface, group, region, sign: pivot.signum() as i8 });
            matrix -= matrix.column(column) * matrix.row(row) / pivot;
            matrix.row_mut(row).fill(0.0);
            matrix.column_mut(column).fill(0.0);
        }
        Some(pivots)
    }
}

fn no_motion(cx: &Context<'_>, junction: &Junction) -> Box<Halt> {
    let names = listing(junction.surfaces().map(|surface| cx.surface_name(surface)));
    let cause =
        format!("the state is on {names} at once, and no choice of branches or sliding there agrees with the flow");
    cx.halt(Status::Zeno, format!("{cause}; give one of the switches some hysteresis"))
}
