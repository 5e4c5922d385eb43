//! Everything that a subsystem evaluates under one combination of modes and sliding surfaces.

use super::cone::Cone;
use super::mode_graph::{ModeGraph, NONE, NativePorts, Roots};
use super::nature::Nature;
use super::poles::Poles;
use super::readers::Readers;
use super::sliding::{BranchSlide, Unslidable};
use super::sparse::SparseVec;
use super::staircase::Staircases;
pub use super::tape::{Loop, Site};
use super::tape::{Tape, schedule};
use super::template::{ModeConfiguration, Template};
use crate::graph::{Id, TAU_SLOT, TIME_SLOT};
use crate::ids::{ModeId, NativeId, Slot, SurfaceId};
use crate::ir::{Role, TOP};
use epicycle_codegen::op::{Instr, Op, Reg};
use epicycle_codegen::{CallSite, Equations, Field, arrange};
use index_vec::IndexVec;
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::hash::BuildHasher;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// From this many instructions on, finding what has changed takes less time than evaluating them all.
const LARGE: usize = 128;

/// How a surface's difference depends on time and on the states, which decides how its roots are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Frozen,
    /// Affine in the clock whose slot this is, so that its root is a predictable breakpoint.
    Timed(Slot),
    Linear,
    Curved,
    /// It passes through a native actor or a loop, and can only be sampled.
    Opaque,
}

/// A `Side` or a `Finite` latch.
#[derive(Debug)]
pub struct Surface {
    pub latch: Reg,
    pub difference: Reg,
    pub form: Form,
    /// Whether only its being finite is watched.
    pub is_domain: bool,
    /// Whether the flow depends on its side.
    pub steers: bool,
    /// Whether it is the edge of the domain of a function in the flow.
    pub is_edge: bool,
    nature: OnceLock<Nature>,
    cone: OnceLock<Cone>,
}

/// A state that a surface compares directly with another, with a frozen register, or with zero.
#[derive(Clone, Copy, Debug)]
pub struct Threshold {
    pub surface: SurfaceId,
    pub state: Reg,
    /// Absent for zero.
    pub level: Option<Reg>,
}

/// The slots of a mode that keep its clock.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    pub active: Slot,
    pub origin: [Slot; 2],
    pub reading: Slot,
}

#[derive(Debug)]
pub struct Program {
    pub modes: ModeConfiguration,
    /// Tells the solver which program it has met before.
    pub hash: u64,
    pub size: usize,
    pub literals: Vec<f64>,
    /// Every instruction. That of a surface has the surface's index as its second argument.
    pub main: Vec<Instr>,
    /// For each of `main`, whether its rounding error is needed.
    pub tracked: Vec<bool>,
    /// Those of `main` whose results change during a step.
    pub varying: Vec<Instr>,
    pub varies: SparseVec<bool>,
    pub roots: Roots,
    /// The roots whose changes matter, or nothing if every surface always does.
    pub watched_roots: Vec<Reg>,
    pub surfaces: IndexVec<SurfaceId, Surface>,
    pub thresholds: Vec<Threshold>,
    pub field: Field,
    /// The frozen registers that the flow reads, other than clocks.
    pub flow_inputs: Vec<Reg>,
    /// The clocks of modes that are read, and the slots of all clocks.
    pub clocks: Vec<Clock>,
    pub clock_slots: Vec<Reg>,
    pub sites: Vec<Site>,
    pub signatures: Vec<CallSite>,
    pub has_loops: bool,
    /// Whether a step needs nothing but the solver and the search: it has no calls, slides, cusps or poles.
    pub is_plain: bool,
    /// Whether it has an operation that is undefined for some finite operands.
    pub has_singularities: bool,
    /// The native actors whose inputs depend on their own outputs during a step.
    pub self_feeding: Vec<NativeId>,
    /// For each register: the index in `main` of what writes it, and its index among the states.
    pub writers: SparseVec<u32>,
    pub state_indices: SparseVec<u32>,
    nodes: SparseVec<Id>,
    origins: SparseVec<Id>,
    pub poles: Option<Poles>,
    pub staircases: Option<Box<Staircases>>,
    readers: OnceLock<Box<Readers>>,
    /// Kept only if some surface could slide, be a corner, or block the run.
    mode_graph: Option<ModeGraph>,
    bounded: OnceLock<Cone>,
    dynamics: OnceLock<Cone>,
    instants: AtomicU32,
}

impl Program {
    pub fn new(
        template: &Template,
        configuration: ModeConfiguration,
        mut mode_graph: ModeGraph,
        eager: bool,
    ) -> Program {
        let mut ids = Vec::new();
        mode_graph.roots.visit(template, |id, _| ids.push(*id));
        let Tape { instrs: mut main, literals, registers, nodes, varies, sites, signatures } =
            schedule(template, &mode_graph, &ids);
        let mut roots = mode_graph.roots.clone();
        let mut watched_roots = Vec::new();
        let size = varies.end();
        roots.visit(template, |id, usage| {
            *id = registers[*id as usize];
            watched_roots.extend(usage.watched.then_some(*id));
        });
        let reader = Reader { main: &main, signatures: &signatures, varies: &varies };
        let rates = || roots.rates.iter().map(|rate| rate.value);
        let in_flow = reader.reach(rates(), |instr| varies[instr.out as usize]);
        let steering = reader.reach(rates(), |_| true);
        let edges = reader.reach(roots.cusps.iter().map(|cusp| cusp.test), |instr| !instr.op.is_latch());
        let forms = forms(template, &main, &varies);
        let is_surface = |instr: &&Instr| matches!(instr.op, Op::Side | Op::Finite);
        let surface = |instr: &Instr| Surface {
            latch: instr.out,
            difference: instr.args[0],
            form: if varies[instr.args[0] as usize] { forms[instr.args[0] as usize] } else { Form::Frozen },
            is_domain: instr.op == Op::Finite,
            steers: steering[instr.out as usize],
            is_edge: edges[instr.out as usize],
            nature: OnceLock::new(),
            cone: OnceLock::new(),
        };
        let surfaces: IndexVec<SurfaceId, Surface> = main.iter().filter(is_surface).map(surface).collect();
        let tracked = reader.tracked(
            template,
            rates().filter(|_| !surfaces.is_empty() || !roots.slides.is_empty()),
            !roots.slides.is_empty(),
        );
        watched_roots.retain(|&reg| reg as usize >= template.roles.len() + literals.len());
        if surfaces.is_empty() || !main.iter().any(|instr| instr.op == Op::Select) {
            watched_roots = Vec::new();
        }
        let mut writers = varies.like(NONE);
        for (index, instr) in (0..).zip(&main) {
            reader.writes(instr).iter().for_each(|&reg| writers[reg as usize] = index);
        }

        let varying: Vec<Instr> = main.iter().copied().filter(|instr| varies[instr.out as usize]).collect();
        let is_in_flow = |instr: &&Instr| reader.writes(instr).iter().any(|&reg| in_flow[reg as usize]);
        let mut equations = Equations {
            instrs: varying.iter().filter(is_in_flow).copied().collect(),
            states: roots.rates.iter().map(|rate| rate.state.into()).collect(),
            rates: rates().collect(),
            tau: TAU_SLOT.into(),
            calls: signatures.clone(),
            registers: size,
        };
        arrange(&mut equations);
        let mut state_indices = template.list(NONE, template.roles.len());
        (0..).zip(&equations.states).for_each(|(index, &slot)| state_indices[slot as usize] = index);
        let is_clock = |reg: usize| matches!(template.roles.get(reg), Some(Role::Header | Role::Clock(_)));
        let is_input = |&reg: &usize| in_flow[reg] && !varies[reg] && !is_clock(reg);
        let is_literal = |reg: usize| (template.roles.len()..template.roles.len() + literals.len()).contains(&reg);
        let flow_inputs = in_flow
            .written()
            .into_iter()
            .filter(is_input)
            .filter(|&reg| !is_literal(reg))
            .map(|reg| reg as Reg)
            .collect();

        let is_state = |reg: Reg| state_indices[reg as usize] != NONE;
        let threshold =
            |(id, surface): (SurfaceId, &Surface)| match main.get(writers[surface.difference as usize] as usize) {
                None => is_state(surface.difference).then_some(Threshold {
                    surface: id,
                    state: surface.difference,
                    level: None,
                }),
                Some(&Instr { op: Op::Sub, args: [a, b, _], .. })
                    if is_state(a) && (is_state(b) || !varies[b as usize]) =>
                {
                    Some(Threshold { surface: id, state: a, level: Some(b) })
                }
                _ => None,
            };
        let mut thresholds: Vec<_> =
            surfaces.iter_enumerated().filter(|(_, surface)| !surface.is_domain).filter_map(threshold).collect();
        // In this order a row of touching states all come to the value of its last.
        thresholds.sort_by_key(|threshold| std::cmp::Reverse(state_indices[threshold.state as usize]));
        let clocks = clocks(template, &configuration);
        let clock_slots = clocks.iter().map(|clock| clock.reading).chain([TIME_SLOT]).map(Reg::from).collect();
        let feeds_itself = |NativePorts { native, ports }: &&NativePorts| {
            let read = reader.reach(ports.iter().flat_map(|port| port.elements.clone()), |it| varies[it.out as usize]);
            let mut outputs = template.items.natives[*native].outputs.iter().flat_map(|output| &output.elements);
            outputs.any(|&slot| read[slot.index()] && varies[slot.index()])
        };
        let self_feeding = roots.natives.iter().filter(feeds_itself).map(|native| native.native).collect();
        let origins = nodes.map(|id| mode_graph.origin(id));
        (0..)
            .zip(main.iter_mut().filter(|instr| is_surface(&&**instr)))
            .for_each(|(index, instr)| instr.args[1] = index);
        let mut program = Program {
            poles: None,
            staircases: None,
            readers: OnceLock::new(),
            is_plain: false,
            hash: FxBuildHasher.hash_one(&configuration),
            has_loops: !roots.unknowns.is_empty(),
            has_singularities: varying.iter().any(|it| {
                use Op::*;
                matches!(it.op, Div | Pow | Sqrt | SignedPow | SignedSqrt | Ln | Log10 | Asin | Acos)
            }),
            field: Field::new(equations, eager),
            mode_graph: (surfaces.iter().any(|surface| surface.steers) || !roots.invariants.is_empty())
                .then_some(mode_graph),
            bounded: OnceLock::new(),
            dynamics: OnceLock::new(),
            instants: AtomicU32::new(0),
            modes: configuration,
            size,
            literals,
            main,
            tracked,
            varying,
            varies,
            roots,
            watched_roots,
            surfaces,
            thresholds,
            flow_inputs,
            clocks,
            clock_slots,
            self_feeding,
            sites,
            signatures,
            writers,
            state_indices,
            nodes,
            origins,
        };
        program.poles = Poles::of(&program, template.roles.len());
        program.staircases = Staircases::of(template, &program).map(Box::new);
        let Roots { natives, slides, cusps, .. } = &program.roots;
        let has_extras = !(program.sites.is_empty() && natives.is_empty() && slides.is_empty() && cusps.is_empty());
        program.is_plain = !has_extras && program.poles.is_none() && program.modes.layers.is_empty();
        program
    }

    #[inline]
    pub fn states(&self) -> &[Reg] {
        &self.field.equations().states
    }

    #[inline]
    pub fn rates(&self) -> &[Reg] {
        &self.field.equations().rates
    }

    /// Counts an instant, and tells whether it has had `enough`. Threads may lose each other's counts.
    #[inline]
    pub fn count_instant(&self, enough: u32) -> bool {
        let count = self.instants.load(Relaxed);
        if count < enough {
            self.instants.store(count + 1, Relaxed);
        }
        count >= enough
    }

    /// The template's node behind a register that an instruction writes, or `NONE`.
    #[inline]
    pub fn origin(&self, reg: Reg) -> Id {
        self.origins[reg as usize]
    }

    /// The template's node for a surface, which names it in every program.
    #[inline]
    pub fn surface_origin(&self, surface: SurfaceId) -> Id {
        self.origin(self.surfaces[surface].latch)
    }

    #[inline]
    pub fn writer(&self, reg: Reg) -> Option<&Instr> {
        self.main.get(self.writers[reg as usize] as usize)
    }

    #[inline]
    pub fn cone(&self, surface: SurfaceId) -> &Cone {
        let surface = &self.surfaces[surface];
        surface.cone.get_or_init(|| Cone::new(self, [surface.difference], false))
    }

    /// There are none for a program that is as quickly evaluated whole, or that is mostly another's slots.
    #[inline]
    pub fn readers(&self) -> Option<&Readers> {
        let suits = self.main.len() >= LARGE && self.size <= 8 * self.main.len() && self.sites.is_empty();
        suits.then(|| &**self.readers.get_or_init(|| Box::new(Readers::new(self))))
    }

    /// The differences of all surfaces, in order, as one cone.
    #[inline]
    pub fn all_differences(&self) -> &Cone {
        self.bounded.get_or_init(|| Cone::new(self, self.surfaces.iter().map(|surface| surface.difference), false))
    }

    /// The differences of all surfaces and then the rates of all states, as one cone over all the states.
    pub fn dynamics(&self) -> &Cone {
        let differences = self.surfaces.iter().map(|surface| surface.difference);
        self.dynamics.get_or_init(|| Cone::new(self, differences.chain(self.rates().iter().copied()), true))
    }

    /// The surfaces that `root` depends on.
    pub fn surfaces_under(&self, root: Reg) -> Vec<SurfaceId> {
        let reached =
            Reader { main: &self.main, signatures: &self.signatures, varies: &self.varies }.reach([root], |_| true);
        self.surfaces.indices().filter(|&index| reached[self.surfaces[index].latch as usize]).collect()
    }

    /// The surfaces whose sides a condition reads itself.
    pub fn surfaces_in(&self, condition: Reg) -> Vec<SurfaceId> {
        let mut found = Vec::new();
        let mut seen = FxHashSet::default();
        let mut open = vec![condition];
        while let Some(reg) = open.pop() {
            match self.writer(reg).filter(|_| seen.insert(reg)) {
                Some(instr) if instr.op == Op::Side => found.push(SurfaceId::from_raw(instr.args[1])),
                Some(instr) if !instr.op.is_latch() => open.extend(instr.operands()),
                _ => {}
            }
        }
        found
    }

    /// It takes a pass over the whole program, so it is for surfaces that have given trouble.
    pub fn nature(&self, template: &Template, surface: SurfaceId) -> Nature {
        let Surface { nature, latch, .. } = &self.surfaces[surface];
        let of = |mode_graph: &ModeGraph| Nature::of(template, mode_graph, self.nodes[*latch as usize]);
        *nature.get_or_init(|| self.mode_graph.as_ref().map_or(Nature::UNKNOWN, of))
    }

    pub(super) fn slide(&self, template: &Template, slides: &[BranchSlide]) -> Result<ModeGraph, Unslidable> {
        let fits = slides.iter().flat_map(BranchSlide::surfaces).all(|surface| surface < self.surfaces.len());
        let mut mode_graph = self.mode_graph.clone().filter(|_| fits).ok_or(Unslidable::Opaque)?;
        mode_graph.slide_between_branches(template, slides, |it| self.nodes[self.surfaces[it].latch as usize])?;
        Ok(mode_graph)
    }
}

struct Reader<'a> {
    main: &'a [Instr],
    signatures: &'a [CallSite],
    varies: &'a SparseVec<bool>,
}

impl Reader<'_> {
    fn writes<'i>(&'i self, instr: &'i Instr) -> &'i [Reg] {
        if instr.op == Op::Call {
            &self.signatures[instr.args[0] as usize].writes
        } else {
            std::slice::from_ref(&instr.out)
        }
    }

    /// The registers that `roots` depend on, through the instructions that are `open`.
    fn reach(&self, roots: impl IntoIterator<Item = Reg>, open: impl Fn(&Instr) -> bool) -> SparseVec<bool> {
        let mut reached = self.varies.like(false);
        roots.into_iter().for_each(|root| reached[root as usize] = true);
        // A loop's call reads latches that come after it.
        for _ in 0..if self.signatures.is_empty() { 1 } else { 2 } {
            for instr in self.main.iter().rev() {
                if self.writes(instr).iter().any(|&reg| reached[reg as usize]) && open(instr) {
                    let site = (instr.op == Op::Call).then(|| &self.signatures[instr.args[0] as usize].reads[..]);
                    site.unwrap_or(instr.operands()).iter().for_each(|&reg| reached[reg as usize] = true);
                }
            }
        }
        reached
    }

    /// For each instruction, whether it carries the uncertainty of the instant to a surface or to one of `rates`.
    /// The weights of a slide are rounded even if they are constant, so where one `slides` every instruction does.
    fn tracked(&self, template: &Template, rates: impl Iterator<Item = Reg>, slides: bool) -> Vec<bool> {
        let differences = self.main.iter().filter(|it| matches!(it.op, Op::Side | Op::SideAt)).map(|it| it.args[0]);
        let needed = self.reach(differences.chain(rates), |instr| instr.op.is_smooth() || instr.op == Op::Call);
        let is_certain = |role: &Role| {
            matches!(role, Role::Setting | Role::Discrete | Role::Active(_) | Role::Bookkeeping | Role::Received)
        };
        let mut uncertain = self.varies.like(false);
        for reg in slots_read(self.main, template) {
            uncertain[reg.index()] = !is_certain(&template.roles[reg]);
        }
        self.signatures.iter().flat_map(|site| &site.writes).for_each(|&reg| uncertain[reg as usize] = true);
        let track = |instr: &Instr| {
            let carries =
                instr.op.is_smooth() && (slides || instr.operands().iter().any(|&reg| uncertain[reg as usize]));
            uncertain[instr.out as usize] |= carries;
            carries && needed[instr.out as usize]
        };
        self.main.iter().map(track).collect()
    }
}

fn slots_read(main: &[Instr], template: &Template) -> impl Iterator<Item = Slot> {
    let operands = main.iter().flat_map(Instr::operands).filter(|&&reg| (reg as usize) < template.roles.len());
    operands.map(|&reg| Slot::from_raw(reg))
}

/// The form of every register that is read. A clock's slot counts as timed, since it moves on from step to step.
fn forms(template: &Template, main: &[Instr], varies: &SparseVec<bool>) -> SparseVec<Form> {
    let of_slot = |slot: Slot| match template.roles[slot] {
        Role::Header | Role::Clock(_) if slot != TAU_SLOT => Form::Timed(slot),
        _ if !varies[slot.index()] || slot == TAU_SLOT => Form::Frozen,
        Role::Continuous => Form::Linear,
        _ => Form::Opaque,
    };
    let mut forms = varies.like(Form::Frozen);
    slots_read(main, template).for_each(|slot| forms[slot.index()] = of_slot(slot));
    for slope in main.iter().filter(|instr| instr.op == Op::Call && instr.out as usize >= template.roles.len()) {
        forms[slope.out as usize] = Form::Opaque;
    }
    for instr in main.iter().filter(|instr| instr.op.is_smooth() && varies[instr.out as usize]) {
        let mut moving = instr.operands().iter().map(|&reg| forms[reg as usize]).filter(|&form| form != Form::Frozen);
        let is_frozen = |k: usize| forms[instr.args[k] as usize] == Form::Frozen;
        let is_linear = match instr.op {
            Op::Copy | Op::Add | Op::Sub | Op::Neg | Op::Select => true,
            Op::Mul => is_frozen(0) || is_frozen(1),
            Op::Div => is_frozen(1),
            _ => false,
        };
        let first = moving.next().unwrap_or(Form::Linear);
        let joined = moving.fold(first, |one, other| match (one, other) {
            _ if one == other => one,
            (Form::Opaque, _) | (_, Form::Opaque) => Form::Opaque,
            (Form::Curved, _) | (_, Form::Curved) => Form::Curved,
            _ => Form::Linear,
        });
        forms[instr.out as usize] = if is_linear || joined == Form::Opaque { joined } else { Form::Curved };
    }
    forms
}

fn clocks(template: &Template, configuration: &ModeConfiguration) -> Vec<Clock> {
    let partners = configuration.partners();
    let mut modes: Vec<ModeId> = match template.modes_are_data {
        true => template.modes.indices().collect(),
        false => configuration.modes.iter().copied().chain(partners).chain([TOP]).collect(),
    };
    modes.retain(|&mode| template.modes[mode].clock_is_read);
    let items = modes.into_iter().map(|mode| &template.items.modes[mode]);
    items.map(|mode| Clock { active: mode.active, origin: mode.origin, reading: mode.clock }).collect()
}
