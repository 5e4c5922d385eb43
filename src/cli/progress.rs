//! The progress bar, and Ctrl-C.

use epicycle::{Interest, Observer, Run};
use indicatif::{ProgressBar, ProgressStyle};
use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// A run shorter than this shows no bar.
const PATIENCE: Duration = Duration::from_millis(500);
const TICKS: u64 = 1000;

/// Work that has not noticed an interruption after this long is ended, so that one is answered within a second.
const DEADLINE: Duration = Duration::from_millis(800);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static NOTICED: AtomicBool = AtomicBool::new(false);

/// From now on the first Ctrl-C asks the work to stop, and a second ends the process.
pub fn catch_interrupts() {
    let _ = ctrlc::set_handler(|| {
        if INTERRUPTED.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
        std::thread::spawn(|| {
            std::thread::sleep(DEADLINE);
            if !NOTICED.load(Ordering::Relaxed) {
                eprintln!("interrupted in the middle of one long step or instant, so there is no result");
                std::process::exit(130);
            }
        });
    });
}

/// Keeps the process from being ended while it saves what it has.
pub fn wait_for_work() {
    NOTICED.store(true, Ordering::Relaxed);
}

pub fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed) && {
        wait_for_work();
        true
    }
}

pub struct Progress {
    start: f64,
    stop: f64,
    /// When the bar is next drawn, if there is a terminal to draw on.
    next_draw: Option<Instant>,
    bar: Option<ProgressBar>,
}

impl Progress {
    pub fn new(run: &Run) -> Progress {
        catch_interrupts();
        let next_draw = io::stderr().is_terminal().then(|| Instant::now() + PATIENCE);
        Progress { start: run.start.unwrap_or(0.0), stop: run.stop.unwrap_or(0.0), next_draw, bar: None }
    }

    fn draw(&mut self, t: f64) {
        let bar = self.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%  t = {msg}  {eta} left");
            ProgressBar::new(TICKS).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        });
        bar.set_message(super::summary::number(t));
        bar.set_position(((t - self.start) / (self.stop - self.start) * TICKS as f64) as u64);
        self.next_draw = Some(Instant::now() + Duration::from_millis(100));
    }
}

impl Observer for Progress {
    fn interest(&self) -> Interest {
        Interest::NONE
    }

    fn progress(&mut self, t: f64) -> ControlFlow<()> {
        if self.next_draw.is_some_and(|next| Instant::now() >= next) {
            self.draw(t);
        }
        if is_interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
