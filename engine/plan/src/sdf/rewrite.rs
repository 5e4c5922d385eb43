//! Makes a composite follow its schedule.

use super::adapters::{self, Slot, Timetable};
use super::balance::gcd;
use super::graph::{Edge, Graph, NodeId, Reading, Tap};
use super::reads::{self, Reader, Visitor};
use super::schedule::{Moment, Schedule};
use super::survey::{Read, Survey};
use super::territory::Territory;
use epicycle_kernel::{Body, Composite, Error, Expr, Ident, Name, Pace, Part, Place, Variable, math};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// The most tokens that one edge may keep.
const MAX_BUFFER: usize = 10_000;

/// The most microsteps in which readers may catch up with a block. The engine takes many more for an endless instant.
const MAX_BURST: usize = 9_000;

/// The most entries, over all the tables that say what happens at each count.
const MAX_TABLE_ENTRIES: usize = 50_000_000;

struct Rewriter<'a> {
    composite: &'a mut dyn Composite,
    survey: &'a Survey,
    schedule: &'a Schedule,
    slots: BTreeMap<Moment, Slot>,
    count: Expr,
    table_entries: usize,
    /// The result of each edge's buffer.
    buffers: Vec<Option<Variable>>,
    /// The part that is being rewritten, when its machine fires, and the reads that are still to come.
    part: Part,
    fires: Expr,
    reads: std::slice::Iter<'a, Read>,
    error: Option<Error>,
}

pub fn apply(
    composite: &mut dyn Composite,
    territory: &Territory,
    survey: &Survey,
    schedule: &Schedule,
) -> Result<(), Error> {
    let root = territory.root;
    let graph = &survey.graph;
    let slots = slots(graph, schedule);
    if slots.values().any(|slot| slot.rest - slot.first > MAX_BURST + 2 * graph.nodes.len()) {
        return Err(Error::new(format!(
            "the schedule takes more than the limit of {MAX_BURST} microsteps at one time"
        ))
        .with_help(
            "use smaller blocks, or give the input that gathers them a `delay` of one token less than its rate",
        ));
    }
    let counter = counter(composite, territory, graph, schedule, &slots)?;
    let count = add(composite, root, "director", counter)?.handle.into();
    let buffers = Vec::new();
    let reads = survey.reads.iter();
    let mut rewriter = Rewriter {
        composite,
        survey,
        schedule,
        slots,
        count,
        table_entries: 0,
        buffers,
        part: root,
        fires: false.into(),
        reads,
        error: None,
    };
    for edge in &graph.edges {
        let buffer = rewriter.add_buffer(edge).map_err(|error| error.at(&graph.nodes[edge.to].place))?;
        rewriter.buffers.push(buffer);
    }
    let mut firings = FxHashMap::default();
    for (&part, standing) in &territory.fired {
        if let Some(&machine) = survey.machines.get(&standing.unit).filter(|_| part == standing.unit) {
            firings.insert(part, rewriter.when_fired(machine)?);
        }
        rewriter.part = part;
        rewriter.fires = firings.get(&standing.unit).cloned().unwrap_or(false.into());
        let mut body = rewriter.composite.edit(part).clone();
        reads::walk(&mut body, part == root, &mut rewriter);
        for transition in &mut body.transitions {
            transition.guard =
                Some(transition.guard.take().map_or(rewriter.fires.clone(), |guard| &rewriter.fires & guard));
        }
        *rewriter.composite.edit(part) = body;
    }
    for (port, edge) in &survey.exports {
        rewriter.buffers[*edge].into_iter().for_each(|buffer| rewriter.composite.drive(*port, buffer));
    }
    rewriter.error.map_or(Ok(()), Err)
}

fn add(composite: &mut dyn Composite, holder: Part, name: &str, adapter: Body) -> Result<Variable, Error> {
    let part = composite.add(holder, name, adapter)?;
    Ok(composite.find(part, Name::new("y")).expect("every adapter has a `y`"))
}

/// The moments at which an edge's buffer takes tokens, and those at which it hands them over.
fn pushes_and_pops(graph: &Graph, schedule: &Schedule, edge: &Edge) -> [Vec<Moment>; 2] {
    let pop = |firing| {
        let mut moment = schedule.wanted(edge, firing);
        moment.microstep -= 1;
        moment
    };
    let pushes = (0..schedule.firings(edge.from)).map(|firing| schedule.offered(graph, edge, firing));
    [pushes.collect(), (0..schedule.firings(edge.to)).map(pop).collect()]
}

/// Numbers the microsteps in which something acts.
fn slots(graph: &Graph, schedule: &Schedule) -> BTreeMap<Moment, Slot> {
    let firings = (0..graph.nodes.len()).map(|node| (node, 0..schedule.firings(node)));
    let reactions =
        firings.flat_map(|(node, all)| all.map(move |j| (schedule.fires(node, j), graph.nodes[node].reacts)));
    let transfers =
        graph.edges.iter().filter(|edge| edge.is_buffered).flat_map(|edge| pushes_and_pops(graph, schedule, edge));
    let mut slots = BTreeMap::new();
    for (moment, acts) in reactions.chain(transfers.flatten().map(|moment| (moment, true))) {
        let slot = slots.entry(moment.start()).or_insert(Slot { fraction: moment.fraction(), first: 0, rest: 0 });
        slot.rest = slot.rest.max(if acts { moment.microstep + 1 } else { 0 });
    }
    let mut next = 0;
    for slot in slots.values_mut() {
        slot.first = next;
        slot.rest += next;
        next = slot.rest + 1;
    }
    slots
}

fn counter(
    composite: &dyn Composite,
    territory: &Territory,
    graph: &Graph,
    schedule: &Schedule,
    slots: &BTreeMap<Moment, Slot>,
) -> Result<Body, Error> {
    let argument = |part, name| composite.argument(part, name);
    let (Some(period), Some(offset)) = (argument(territory.root, "period"), argument(territory.root, "offset")) else {
        return Err(Error::new("the `sdf` director has no `period`")
            .with_help("give it the time of one round, as in `period = 0.1`"));
    };
    let mut slots: Vec<Slot> = slots.values().map(|slot| Slot { ..*slot }).collect();
    slots.extend(slots.is_empty().then_some(Slot { fraction: 0.0, first: 0, rest: 0 }));
    let mut counter = adapters::counter(period, offset, &slots);

    // A dataflow inside this one is fired by it, so a period of its own can only be checked.
    let mut rounds: FxHashMap<Part, usize> = FxHashMap::default();
    for (id, node) in graph.nodes.iter().enumerate() {
        rounds
            .entry(node.part)
            .and_modify(|rounds| *rounds = gcd(*rounds, schedule.firings(id)))
            .or_insert(schedule.firings(id));
    }
    for &part in territory.fired.keys().skip(1).rev() {
        let Some(own) = rounds.get(&part).copied() else { continue };
        composite
            .parent(part)
            .into_iter()
            .for_each(|parent| _ = rounds.insert(parent, gcd(own, rounds.get(&parent).copied().unwrap_or(0))));
        let is_dataflow = composite.director(part).is_some_and(|director| director.pace() == Pace::Fired);
        if let (true, Some(period), Some(offset)) = (is_dataflow, argument(part, "period"), argument(part, "offset")) {
            let fits =
                math::abs(&period * own as f64 / "period" - 1).le(1e-9) & (offset.equals(0) | offset.equals("offset"));
            let remedy = format!(
                "the dataflow around `{}` fires it {own} times a period: leave out its own period and offset, or change the rate with an `UpSample` or a `DownSample`",
                composite.path(part)
            );
            counter.require(Expr::new(fits.kind().clone(), period.place().clone()), &remedy);
        }
    }
    Ok(counter)
}

impl Rewriter<'_> {
    fn count_at(&self, moment: Moment) -> usize {
        self.slots[&moment.start()].first + moment.microstep
    }

    /// An expression that has the given values at the given moments, and is otherwise 0.
    fn table(&mut self, entries: impl Iterator<Item = (Moment, usize)>) -> Result<Expr, Error> {
        let length = self.slots.last_key_value().map_or(0, |(_, slot)| slot.rest) + 1;
        self.table_entries += length;
        if self.table_entries > MAX_TABLE_ENTRIES {
            return Err(Error::new(format!("the schedule is beyond the limit of {MAX_TABLE_ENTRIES} entries"))
                .with_help("use smaller rates"));
        }
        let mut table = vec![0.0; length];
        entries.for_each(|(moment, value)| table[self.count_at(moment)] = value as f64);
        Ok(Expr::data(table).at(&self.count))
    }

    fn when(&mut self, moments: &[Moment]) -> Result<Expr, Error> {
        Ok(match moments {
            [only] => self.count.equals(self.count_at(*only) as f64),
            _ => self.table(moments.iter().map(|moment| (*moment, 1)))?.equals(1),
        })
    }

    fn when_fired(&mut self, machine: NodeId) -> Result<Expr, Error> {
        let firings = if self.survey.graph.nodes[machine].reacts { self.schedule.firings(machine) } else { 0 };
        self.when(&(0..firings).map(|firing| self.schedule.fires(machine, firing)).collect::<Vec<_>>())
    }

    fn tapped(&self, tap: Tap) -> Option<Name> {
        match tap {
            Tap::Name(name) => Some(name),
            Tap::Time(_) => None,
            Tap::Buffer(edge) => self.buffers[edge].map(|buffer| buffer.handle),
        }
    }

    /// The name for the survey's next read, unless that is the name as written.
    fn next_read(&mut self) -> Option<Name> {
        let &Read::Edge(edge, written) = self.reads.next()? else { return None };
        let direct = || self.tapped(self.survey.graph.edges[edge].tokens()?.tap);
        self.buffers[edge].map(|buffer| buffer.handle).or_else(direct).filter(|name| *name != written)
    }

    fn add_buffer(&mut self, edge: &Edge) -> Result<Option<Variable>, Error> {
        let graph = &self.survey.graph;
        let Some(tokens) = edge.tokens().filter(|_| edge.is_buffered) else { return Ok(None) };
        let producer = &graph.nodes[edge.from];
        let source = match (tokens.tap, self.tapped(tokens.tap)) {
            (Tap::Time(index), _) => self.survey.times[index].clone(),
            (_, Some(name)) => Expr::new(epicycle_kernel::ExprKind::Name(name), producer.place.clone()),
            (_, None) => return Ok(None),
        };
        let [pushes, pops] = pushes_and_pops(graph, self.schedule, edge);
        let pop = self.when(&pops)?;
        let adapter = if tokens.are_untimed {
            adapters::inbox(&source, &pop)
        } else {
            // In a microstep with a push, the tokens being made come first. Otherwise they are passed over.
            let position = |(j, pop): (usize, &Moment)| {
                let earlier = pushes.partition_point(|push| push < pop);
                edge.delay + edge.produced * (earlier + 1) - (j + 1) * edge.consumed
            };
            let positions: Vec<usize> = pops.iter().enumerate().map(position).collect();
            let oldest = positions.iter().copied().max().unwrap_or(0);
            let length = (oldest + edge.consumed).saturating_sub(edge.produced);
            if length > MAX_BUFFER {
                return Err(Error::new(format!(
                    "more than the limit of {MAX_BUFFER} tokens would wait after `{}`",
                    producer.label
                ))
                .with_help("change the rate in several smaller stages"));
            }
            let position = match positions.iter().all(|position| *position == oldest) {
                true => (oldest as f64).into(),
                false => self.table(pops.iter().copied().zip(positions))?,
            };
            let timetable = Timetable { push: self.when(&pushes)?, pop, position, length };
            let mut buffer = adapters::buffer(&source, edge, tokens, &timetable);
            if let Some(start) = reads::at_entry(&source) {
                buffer.states["y"] = start;
            }
            buffer
        };
        add(self.composite, producer.part, &format!("buffer of {}", producer.label.replace('.', " ")), adapter)
            .map(Some)
    }
}

impl Visitor for Rewriter<'_> {
    fn read(&mut self, _: Reader, _: &Ident, _: Option<Reading>) -> Option<Name> {
        self.next_read()
    }

    fn decision(&mut self, _: Reader, _: &Expr) -> Option<Name> {
        self.next_read()
    }

    fn rises(&mut self, reader: Reader, condition: Expr, _: &Place) -> Expr {
        // The memory lives in the source mode, so that it starts afresh with it.
        let is_source =
            |mode: &Part| matches!(reader, Reader::Machine([only]) if only.name == self.composite.name(*mode).name);
        let holder = self.composite.children(self.part).into_iter().find(is_source).unwrap_or(self.part);
        let anywhere = condition.substitute(&|name| Some(self.composite.find(self.part, name)?.handle.into()));
        match add(self.composite, holder, "memory", adapters::memory(anywhere, &self.fires)) {
            Ok(before) => condition & !Expr::from(before.handle),
            Err(error) => {
                self.error.get_or_insert(error);
                condition
            }
        }
    }
}
