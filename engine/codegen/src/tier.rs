//! Something costly to build, built once it has been wanted often enough.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

#[derive(Debug)]
pub(super) struct Tier<T> {
    built: OnceLock<Option<T>>,
    /// How many more requests go unanswered.
    countdown: AtomicU32,
}

impl<T> Tier<T> {
    /// Built after this many requests, or never.
    pub fn after(requests: Option<usize>) -> Self {
        let built = if requests.is_some() { OnceLock::new() } else { OnceLock::from(None) };
        Self { built, countdown: AtomicU32::new(requests.map_or(0, |count| count.min(u32::MAX as usize) as u32)) }
    }

    #[inline]
    pub fn get(&self) -> Option<&T> {
        self.built.get()?.as_ref()
    }

    /// `build` may decline, and is then not asked again.
    #[inline]
    pub fn request(&self, build: impl FnOnce() -> Option<T>) -> Option<&T> {
        if let Some(built) = self.built.get() {
            return built.as_ref();
        }
        // Threads may lose each other's counts, which only delays the build.
        match self.countdown.load(Relaxed) {
            0 => self.build(build),
            left => {
                self.countdown.store(left - 1, Relaxed);
                None
            }
        }
    }

    #[cold]
    pub fn build(&self, build: impl FnOnce() -> Option<T>) -> Option<&T> {
        self.built.get_or_init(build).as_ref()
    }
}
