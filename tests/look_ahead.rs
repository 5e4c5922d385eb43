//! `choice = "random"` runs ahead to find how long a transition stays enabled. That is part of the run.

use crate::checkpoint::{Transcript, assert_same};
use crate::support::{assert_mentions, plan};
use epicycle::prelude::*;
use epicycle::{Checkpoint, Interest};
use std::ops::ControlFlow;

/// The transition is enabled from t = 1 for as long as `guard` holds, and every second takes several steps.
fn oscillator(guard: &str) -> Plan {
    plan(&format!(
        "state = {{ x = 1, v = 0, n = 0, other = 1 }}\nder = {{ x = 'v', v = '-100*x', other = '-other' }}
         transition = [{{ name = 'may', guard = 't >= 1 && n < 2 && x < 2 && {guard}', optional = true, set.n = 'n + 1' }}]"
    ))
}

#[derive(Default)]
struct Impatient {
    calls: u32,
}

impl Observer for Impatient {
    fn interest(&self) -> Interest {
        Interest::NONE
    }

    fn progress(&mut self, _: f64) -> ControlFlow<()> {
        self.calls += 1;
        ControlFlow::Break(())
    }
}

#[test]
fn it_obeys_max_steps() {
    let run = Run::until(1e9).choice(Choice::Random).max_steps(5000);
    let outcome = oscillator("true").simulate(run).unwrap().outcome;
    assert_eq!((outcome.status, outcome.time), (Status::Failed, 1.0));
    assert_mentions(
        &outcome.message,
        &["budget of 5000 steps is spent", "how long `may` stays enabled", "`max_steps`"],
    );
}

#[test]
fn it_can_be_interrupted_and_saved() {
    let plan = oscillator("true");
    let mut simulation = plan.start(Run::until(1e9).choice(Choice::Random)).unwrap();
    let mut observer = Impatient::default();
    (0..20).for_each(|_| assert!(simulation.advance_to(2.0, &mut observer).is_none()));
    assert_eq!((simulation.time().t, observer.calls), (1.0, 20));
    let mut resumed =
        plan.resume(&Checkpoint::from_bytes(&simulation.checkpoint().unwrap().to_bytes()).unwrap()).unwrap();
    assert_eq!(resumed.run(&mut observer).status, Status::Interrupted);
}

#[test]
fn pausing_in_it_changes_nothing_however_often() {
    for (start, seed) in [(0.0, 1), (0.0, 2), (1.0, 3)] {
        let plan = oscillator("t < 90");
        let run = Run::until(100.0).start(start).choice(Choice::Random).seed(seed);
        let unbroken = Transcript::default().finish(&mut plan.start(run.clone()).unwrap());
        assert_mentions(&unbroken, &["transitions: 2"]);
        let mut simulation = plan.start(run).unwrap();
        let mut observer = (Transcript::default(), Impatient::default());
        let mut pauses_ahead = 0;
        while simulation.advance_to(100.0, &mut observer).is_none() {
            pauses_ahead += u32::from(simulation.time().t == 1.0);
        }
        assert!(pauses_ahead > 5);
        assert_same(&observer.0.finish(&mut simulation), &unbroken, "paused");
    }
}
