//! Small models around one actor, and what to check them with.

use epicycle::prelude::*;

/// A built model, which is run afresh for each question.
pub struct Rig(Plan);

#[track_caller]
pub fn close(actual: f64, expected: f64) {
    assert!((actual - expected).abs() <= 1e-8 * expected.abs().max(1.0), "{actual} is not {expected}");
}

impl Rig {
    pub fn try_of(model: Model) -> Result<Rig, String> {
        model.build().map(Rig).map_err(|error| error.to_string())
    }

    #[track_caller]
    pub fn of(model: Model) -> Rig {
        Rig(model.build().unwrap())
    }

    #[track_caller]
    pub fn new(toml: &str) -> Rig {
        Rig::of(epicycle::from_toml(toml).unwrap())
    }

    #[track_caller]
    pub fn load(path: &str) -> Rig {
        Rig::of(epicycle::load(path).unwrap())
    }

    /// One actor `a`. Each input is an expression, or the `times` and `values` of events.
    #[track_caller]
    pub fn actor(kind: &str, arguments: &str, inputs: &[(&str, &str)]) -> Rig {
        Rig::actor_with(kind, arguments, inputs, "")
    }

    /// Like [`Rig::actor`], with more lines of the model. The actor's event outputs become those of the top level.
    #[track_caller]
    pub fn actor_with(kind: &str, arguments: &str, inputs: &[(&str, &str)], more: &str) -> Rig {
        let mut text = format!("{more}\nactors.a = {{ type = '{kind}', {arguments} }}\n");
        let mut wires = Vec::new();
        for (port, input) in inputs {
            if input.starts_with("times") {
                text += &format!("actors.feed_{port} = {{ type = 'Schedule', {input} }}\n");
                wires.push(format!("feed_{port}.y -> a.{port}"));
            } else {
                text += &format!("let.feed_{port} = '{input}'\n");
                wires.push(format!("feed_{port} -> a.{port}"));
            }
        }
        let mut model = epicycle::from_toml(&text).unwrap();
        let on_events = inputs.iter().any(|input| input.1.starts_with("times"));
        for port in epicycle::registry().actor(kind).unwrap().ports().iter().filter(|port| !port.input) {
            if port.port_type.starts_with("event") || (port.samples && on_events) {
                model.body.event_output(&format!("{}: any", port.name));
                wires.push(format!("a.{0} -> {0}", port.name));
            }
        }
        wires.iter().for_each(|wire| model.body.wire(wire));
        Rig::of(model)
    }

    #[track_caller]
    fn simulate(&self, run: Run) -> Execution {
        let execution = self.0.simulate(run.rtol(1e-11).atol(1e-13)).unwrap();
        assert_eq!(execution.outcome.status, Status::Finished, "{}", execution.outcome.message);
        execution
    }

    /// The message of a run that does not finish.
    pub fn ending(&self, stop: f64) -> String {
        self.0.simulate(Run::until(stop)).unwrap().outcome.message
    }

    /// A signal, or an element of one, at the end of a run until `t`.
    #[track_caller]
    pub fn value(&self, signal: &str, t: f64) -> f64 {
        self.simulate(Run::until(t).record(signal.split('[').next().unwrap())).last(signal).unwrap()
    }

    /// Compares a signal with a function at times from 0 to 4, none of them round.
    #[track_caller]
    pub fn follows(&self, signal: &str, expected: impl Fn(f64) -> f64) {
        for t in (0..36).map(|k| 0.0313 + 0.1127 * f64::from(k)) {
            let actual = self.value(signal, t);
            let expected = expected(t);
            assert!((actual - expected).abs() <= 1e-8 * expected.abs().max(1.0), "at {t}, {actual} is not {expected}");
        }
    }

    /// The events on an output of the top level.
    #[track_caller]
    pub fn events(&self, port: &str, stop: f64) -> Vec<(f64, Token)> {
        let events = self.simulate(Run::until(stop)).events.into_iter().filter(|event| event.name.as_str() == port);
        events.map(|event| (event.time.t, event.value)).collect()
    }

    #[track_caller]
    pub fn emits_at(&self, port: &str, stop: f64, expected: &[f64]) {
        let times: Vec<f64> = self.events(port, stop).iter().map(|event| event.0).collect();
        assert_eq!(times.len(), expected.len(), "{times:?}");
        for (actual, expected) in times.into_iter().zip(expected) {
            close(actual, *expected);
        }
    }

    #[track_caller]
    pub fn emits(&self, port: &str, stop: f64, expected: &[(f64, f64)]) {
        let events = self.events(port, stop);
        assert_eq!(events.len(), expected.len(), "{events:?}");
        for ((time, value), expected) in events.into_iter().zip(expected) {
            close(time, expected.0);
            close(value.as_real().unwrap(), expected.1);
        }
    }
}
