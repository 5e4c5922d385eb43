//! Spreads runs over threads, and hands their rows back in order.

use super::{Row, SweepPlan};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// The longest wait between calls of the receiver.
const TICK: Duration = Duration::from_millis(100);
/// Batches grow until one takes this long, or has this many cells.
const BATCH_TIME: Duration = Duration::from_millis(10);
const BATCH_CELLS: u64 = 4096;
/// How many batches each thread may be ahead of the oldest unfinished one. This bounds the memory.
const LEAD: usize = 64;
const STACK: usize = 8 << 20;

/// The runs that no thread has taken, and the queue in which each batch books its place.
type Backlog = Mutex<(Range<u64>, Sender<Receiver<Vec<Row>>>)>;

struct Pool<'a> {
    plan: &'a SweepPlan,
    jobs: u64,
    backlog: Backlog,
    stopped: AtomicBool,
}

pub(super) fn stream<B>(
    plan: &SweepPlan,
    runs: Range<u64>,
    mut receive: impl FnMut(&[Row]) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let mut missing = runs.end.saturating_sub(runs.start);
    let jobs = missing.min(plan.jobs as u64);
    let (bookings, queue) = bounded(LEAD * jobs as usize);
    let pool = Pool { plan, jobs, backlog: Mutex::new((runs, bookings)), stopped: AtomicBool::new(false) };
    std::thread::scope(|scope| {
        // However this thread leaves, these two let the others end.
        let queue = queue;
        let _stop = Raise(&pool.stopped);
        let spawn = |_| std::thread::Builder::new().stack_size(STACK).spawn_scoped(scope, || pool.work()).ok();
        if (0..jobs).map_while(spawn).count() == 0 {
            // The system has no thread to give.
            while let Some((runs, _)) = pool.take(1).filter(|_| queue.recv().is_ok()) {
                receive(&pool.rows(runs))?;
            }
            return ControlFlow::Continue(());
        }
        while missing > 0 {
            let Ok(batch) = queue.recv() else { break };
            let rows = loop {
                match batch.recv_timeout(TICK) {
                    Ok(rows) => break rows,
                    Err(RecvTimeoutError::Timeout) => receive(&[])?,
                    // A thread has panicked, which the scope passes on.
                    Err(RecvTimeoutError::Disconnected) => return ControlFlow::Continue(()),
                }
            };
            missing -= rows.len() as u64;
            receive(&rows)?;
        }
        ControlFlow::Continue(())
    })
}

impl Pool<'_> {
    fn work(&self) {
        let largest = (BATCH_CELLS / (self.plan.columns.len() as u64 + 2)).max(1);
        let mut size = 1;
        while let Some((runs, place)) = self.take(size) {
            let began = Instant::now();
            let rows = self.rows(runs);
            size = if began.elapsed() < BATCH_TIME { (2 * size).min(largest) } else { size.div_ceil(2) };
            // A batch that was cut short has nobody waiting for it.
            if self.stopped.load(Ordering::Relaxed) || place.send(rows).is_err() {
                return;
            }
        }
    }

    fn take(&self, size: u64) -> Option<(Range<u64>, Sender<Vec<Row>>)> {
        let (left, bookings) = &mut *self.backlog.lock().unwrap_or_else(PoisonError::into_inner);
        // Batches shrink toward the end, so that the threads finish together.
        let size = size.min(left.end.saturating_sub(left.start).div_ceil(4 * self.jobs.max(1)));
        let (place, booking) = bounded(1);
        left.start += size;
        (size > 0 && bookings.send(booking).is_ok()).then(|| (left.start - size..left.start, place))
    }

    fn rows(&self, runs: Range<u64>) -> Vec<Row> {
        let mut rows = Vec::with_capacity((runs.end - runs.start) as usize);
        let wanted = runs.take_while(|_| !self.stopped.load(Ordering::Relaxed));
        rows.extend(wanted.map_while(|run| self.plan.row(run, &self.stopped)));
        rows
    }
}

/// Raises a flag when it is dropped.
struct Raise<'a>(&'a AtomicBool);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
