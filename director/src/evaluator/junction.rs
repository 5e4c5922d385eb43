//! Surfaces that must be decided together, the regions around their common point, and the flow in each.
//!
//! Near the point each surface is a plane. One whose difference has a corner there, as `c - max(a, b)` has, is made of
//! several, and is identically zero in some regions.

use super::arrangement::{Gradient, Region, Span, regions};
use super::complementarity::{Choice, Group};
use super::direction::moved_on;
use super::{Evaluator, coupling};
use crate::context::Context;
use crate::halt::Fallible;
use epicycle_plan::graph::{Id, TAU_SLOT};
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::names::listing;
use epicycle_plan::schedule::sliding::{HIGHEST_ORDER, Unslidable};

#[derive(Default)]
pub(super) struct Junction {
    pub planes: Vec<Plane>,
    /// Their surfaces are the planes, by number.
    pub groups: Vec<Group>,
    /// Parallel to `groups`.
    pub members: Vec<Members>,
}

pub(super) struct Plane {
    pub gradient: Gradient,
    /// The surface that is this plane in every region, if there is one.
    pub surface: Option<SurfaceId>,
}

/// The surfaces of a group, and how each lies in each of its regions.
pub(super) struct Members {
    pub surfaces: Vec<SurfaceId>,
    pub places: Vec<Vec<Place>>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub side: i8,
    /// The plane that the surface is there, unless it is identically zero or is off its boundary.
    pub plane: Option<usize>,
    /// -1 if their gradients are opposite.
    pub orientation: i8,
}

/// A surface that is on its boundary.
#[derive(Clone)]
struct Candidate {
    surface: SurfaceId,
    gradient: Gradient,
    /// Those on their boundary whose sides its difference depends on.
    inner: Vec<SurfaceId>,
}

impl Junction {
    pub fn surfaces(&self) -> impl Iterator<Item = SurfaceId> {
        self.members.iter().flat_map(|members| members.surfaces.iter().copied())
    }
}

impl Members {
    pub fn region(&self, region: usize) -> Region {
        self.places[region].iter().map(|place| place.side).collect()
    }
}

impl Evaluator {
    pub(super) fn is_switch(&self, cx: &Context<'_>, surface: SurfaceId) -> bool {
        cx.program().surfaces[surface].steers && cx.program().nature(cx.plan.template, surface).flow_jumps
    }

    /// The junction of the surface with this origin, which comes with it. The program has no slides between branches.
    pub(super) fn junction(
        &mut self,
        cx: &mut Context<'_>,
        origin: Id,
        chatters: bool,
    ) -> Fallible<(Junction, SurfaceId)> {
        let mut free = self.boundary.surfaces.clone();
        free.retain(|&it| self.released(cx, it).is_none());
        // Sliding can merge a surface that steers with one that does not, under the origin of either.
        let program = cx.program();
        let named = free.iter().copied().filter(|&it| program.surface_origin(it) == origin);
        let meets =
            |a: SurfaceId, b: SurfaceId| program.cone(a).states.iter().any(|it| program.cone(b).states.contains(it));
        let neighbours = free.iter().copied().filter(|&it| named.clone().any(|named| meets(it, named)));
        let wanted = named.clone().chain(neighbours).find(|&it| program.surfaces[it].steers);
        let wanted = wanted.ok_or_else(|| cx.chatters(&cx.plan.surface_name(origin), Unslidable::Opaque))?;
        let mut switches: Vec<Candidate> = Vec::new();
        let mut others = Vec::new();
        for (&surface, inner) in free.iter().zip(coupling::nested(cx, &free)).rev() {
            let inner: Vec<SurfaceId> = inner.iter().map(|&it| free[it as usize]).collect();
            let mut candidate = Candidate { surface, gradient: self.gradient(cx, surface), inner };
            // A surface with no slope here, such as that of `x^3 + y^3`, has two sides if it chatters between them.
            if chatters && surface == wanted && candidate.gradient.is_zero() && candidate.inner.is_empty() {
                candidate.gradient.slopes.insert(u32::MAX, 1.0);
            }
            let counts = surface == wanted
                || self.is_switch(cx, surface)
                || switches.iter().any(|it| it.inner.contains(&surface));
            if counts { &mut switches } else { &mut others }.push(candidate);
        }
        switches.reverse();

        let surfaces: Vec<SurfaceId> = switches.iter().map(|it| it.surface).collect();
        let gradients: Vec<Gradient> = switches.iter().map(|it| it.gradient.clone()).collect();
        let position = surfaces.iter().position(|&it| it == wanted).unwrap_or(0);
        let mut junction = Junction::default();
        for group in coupling::groups(cx, &surfaces, &gradients, position) {
            let mut span = Span::default();
            group.iter().for_each(|&it| _ = span.add(it, &gradients[it]));
            let mut members: Vec<Candidate> = group.iter().map(|&it| switches[it].clone()).collect();
            // What switches no flow is on these surfaces all the same, and must take their sides.
            for other in others.iter().rev() {
                let is_member = |inner: &SurfaceId| members.iter().any(|it| it.surface == *inner);
                if other.inner.iter().any(is_member)
                    || (other.inner.is_empty() && span.parts_of(&other.gradient).is_some())
                {
                    members.push(other.clone());
                }
            }
            members.retain(|it| !(it.gradient.is_zero() && it.inner.is_empty()));
            members.sort_by_key(|it| it.surface);
            self.add_group(cx, &mut junction, &members)?;
        }
        Ok((junction, wanted))
    }

    fn add_group(&mut self, cx: &mut Context<'_>, junction: &mut Junction, members: &[Candidate]) -> Fallible {
        let first = junction.planes.len();
        let plain = members.iter().filter(|it| it.inner.is_empty());
        junction.planes.extend(plain.map(|it| Plane { gradient: it.gradient.clone(), surface: Some(it.surface) }));
        let surfaces: Vec<SurfaceId> = members.iter().map(|it| it.surface).collect();
        'planes: loop {
            let gradients: Vec<Gradient> = junction.planes[first..].iter().map(|it| it.gradient.clone()).collect();
            let names = || listing(surfaces.iter().map(|&it| cx.surface_name(it)));
            let regions = regions(&gradients).ok_or_else(|| cx.chatters(&names(), Unslidable::TooManySurfaces))?;
            let mut places = Vec::new();
            for region in &regions {
                let on = |plane: usize, orientation: i8| Place {
                    side: orientation * region[plane],
                    plane: Some(first + plane),
                    orientation,
                };
                let mut row = Vec::new();
                for &Candidate { surface, .. } in members {
                    let mut place =
                        junction.planes[first..].iter().position(|it| it.surface == Some(surface)).map(|it| on(it, 1));
                    if place.is_none() {
                        self.evaluate(cx)?;
                        let is_on = self.boundary.has(surface);
                        let gradient = if is_on { self.gradient(cx, surface) } else { Gradient::default() };
                        place = gradients
                            .iter()
                            .enumerate()
                            .find_map(|(plane, it)| Some(on(plane, gradient.orientation_to(it)?)));
                        if gradient.is_zero() {
                            let side = if is_on { 0 } else { cx.value(cx.program().surfaces[surface].latch) as i8 };
                            place = Some(Place { side, plane: None, orientation: 1 });
                        } else if place.is_none() {
                            junction.planes.push(Plane { gradient, surface: None });
                            continue 'planes;
                        }
                    }
                    place.inspect(|place| self.boundary.ways[surface].side = f64::from(place.side));
                    row.extend(place);
                }
                places.push(row);
            }
            junction.groups.push(Group {
                surfaces: (first..junction.planes.len()).collect(),
                regions,
                pushes: Vec::new(),
            });
            junction.members.push(Members { surfaces, places });
            return Ok(());
        }
    }

    /// Computes every signal with one group in one of its regions, and the others in their first.
    pub(super) fn enter_region(&mut self, cx: &mut Context<'_>, members: &[Members], choice: Choice) -> Fallible {
        for (group, it) in members.iter().enumerate() {
            self.take(&it.surfaces, &it.region(if group == choice.group { choice.region } else { 0 }));
        }
        self.evaluate(cx)
    }

    /// Fills in the pushes, now or after moving on for some time at some rates.
    pub(super) fn measure(
        &mut self,
        cx: &mut Context<'_>,
        junction: &mut Junction,
        later: Option<(f64, &[f64])>,
    ) -> Fallible {
        let Junction { planes, groups, members } = junction;
        let share = 1.0 - 1.0 / groups.len() as f64;
        groups.iter_mut().for_each(|group| group.pushes = vec![vec![0.0; planes.len()]; group.regions.len()]);
        // A plane that no region moves at once is moved through its first derivative that some region changes.
        let mut unknown: Vec<usize> = (0..planes.len()).collect();
        for order in 1..=HIGHEST_ORDER {
            let mut speeds = |choice: Choice| -> Fallible<Vec<f64>> {
                self.enter_region(cx, members, choice)?;
                let mut all =
                    |cx: &mut Context<'_>| unknown.iter().map(|&it| self.plane_speed(cx, &planes[it], order)).collect();
                Ok(match later {
                    Some((length, rates)) => moved_on(cx, length, rates, all),
                    None => all(cx),
                })
            };
            let first = speeds(Choice { group: 0, region: 0 })?;
            let mut fastest = vec![0.0f64; planes.len()];
            for (number, group) in groups.iter_mut().enumerate() {
                for (region, pushes) in group.pushes.iter_mut().enumerate() {
                    for ((&plane, speed), first) in
                        unknown.iter().zip(speeds(Choice { group: number, region })?).zip(&first)
                    {
                        pushes[plane] = speed - share * first;
                        fastest[plane] = fastest[plane].max(speed.abs());
                    }
                }
            }
            for plane in unknown.extract_if(.., |plane| fastest[*plane] > 0.0) {
                groups
                    .iter_mut()
                    .flat_map(|group| &mut group.pushes)
                    .for_each(|pushes| pushes[plane] /= fastest[plane]);
            }
            if unknown.is_empty() {
                break;
            }
        }
        Ok(())
    }

    fn plane_speed(&mut self, cx: &mut Context<'_>, plane: &Plane, order: usize) -> f64 {
        let Some(surface) = plane.surface else {
            let program = cx.program();
            let rate = |reg: u32| match program.rates().get(program.state_indices[reg as usize] as usize) {
                Some(&rate) => cx.value(rate),
                None => f64::from(reg == TAU_SLOT.raw()),
            };
            return plane.gradient.slopes.iter().filter(|_| order == 1).map(|(&reg, slope)| slope * rate(reg)).sum();
        };
        self.speed(cx, surface, order)
    }

    /// The rates of the states under these weights, as far as the groups add up.
    pub(super) fn mean_rates(
        &mut self,
        cx: &mut Context<'_>,
        junction: &Junction,
        weights: &[(Choice, f64)],
    ) -> Fallible<Vec<f64>> {
        let mut rates = |choice: Choice| -> Fallible<Vec<f64>> {
            self.enter_region(cx, &junction.members, choice)?;
            Ok(cx.program().rates().iter().map(|&rate| cx.value(rate)).collect())
        };
        let first = rates(Choice { group: 0, region: 0 })?;
        let mut mean = first.clone();
        for &(choice, weight) in weights {
            let own = rates(choice)?;
            (0..mean.len()).for_each(|state| mean[state] += weight * (own[state] - first[state]));
        }
        Ok(mean)
    }
}
