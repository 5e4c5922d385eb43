//! The helicopter examples. The figures are those that `reference/helicopter.py` prints, from SciPy 1.17's DOP853.

#[allow(dead_code, reason = "its `main` is for people")]
#[path = "../examples/helicopter.rs"]
mod example;

use crate::support::{assert_near, assert_times, command, in_repository};
use epicycle::prelude::*;

const TAKE_OFF: [(&str, f64); 4] = [
    ("control.Hover->Accelerate", 20.0),
    ("control.Accelerate->Cruise", 33.655102039),
    ("control.Cruise->Climb", 33.655102039),
    ("control.Climb->CruiseHigh", 39.431453435),
];

fn from_file() -> Model {
    epicycle::load(in_repository("examples/helicopter.toml")).unwrap()
}

fn fly(model: &Model, run: Run) -> Execution {
    model.build().unwrap().simulate(run).unwrap()
}

#[track_caller]
fn assert_flight(flight: &Execution, switches: &[(&str, f64)], [px, vx, pz]: [f64; 3]) {
    assert_eq!(flight.outcome.status, Status::Finished);
    let (names, times): (Vec<&str>, Vec<f64>) = flight.events.iter().map(|it| (it.name.as_str(), it.time.t)).unzip();
    assert_eq!(names, switches.iter().map(|switch| switch.0).collect::<Vec<_>>());
    assert_times(&times, &switches.iter().map(|switch| switch.1).collect::<Vec<_>>(), 1e-8);
    assert_near(flight.last("airframe.px").unwrap(), px, 1e-7);
    assert_near(flight.last("airframe.vx").unwrap(), vx, 1e-8);
    assert_near(flight.last("airframe.pz").unwrap(), pz, 1e-8);
}

#[test]
fn both_fly_the_take_off() {
    for model in [from_file(), example::take_off()] {
        let flight = fly(&model, Run::new());
        assert_flight(&flight, &TAKE_OFF, [212.108659048, 5.0, -10.0]);
        assert_eq!(flight.events[2].time.n, flight.events[1].time.n + 1);
    }
}

#[test]
fn the_file_and_the_program_agree_on_every_signal() {
    let signals = "airframe.px airframe.vx airframe.ax airframe.pz airframe.vz airframe.az airframe.pitch \
        airframe.pitch_rate airframe.pitch_accel linearizer.thrust linearizer.tilt linearizer.T1 linearizer.T2 \
        linearizer.x3 linearizer.x4 linearizer.z3 linearizer.z4 control.ux control.uz control.speed";
    let changed = Run::new().set("control.cruise_speed", 6.0).set("control.low", -3.0).set("control.high", -7.0);
    for run in [Run::new(), changed] {
        let run = signals.split(' ').fold(run.every(0.25), Run::record);
        let file = fly(&from_file(), run.clone());
        let program = fly(&example::take_off(), run);
        assert_eq!(program.events.len(), 4);
        for signal in signals.split(' ') {
            assert_times(program.trace.column(signal).unwrap(), file.trace.column(signal).unwrap(), 1e-6);
        }
    }
}

#[test]
fn the_program_saves_and_loads_back_to_the_same_run() {
    let model = example::take_off();
    let folder = tempfile::tempdir().unwrap();
    let flight = fly(&model, Run::new());
    for name in ["saved.toml", "saved.json"] {
        let path = folder.path().join(name);
        epicycle::save(&model, &path).unwrap();
        let loaded = epicycle::load(&path).unwrap();
        assert!(fly(&loaded, Run::new()) == flight, "{name} flies differently");
        assert_eq!(loaded.plots, model.plots);
        let names = |model: &Model| {
            let mut names: Vec<String> = model.components.keys().map(ToString::to_string).collect();
            names.sort();
            names
        };
        assert_eq!(names(&loaded), names(&from_file()));
    }
}

#[test]
fn the_true_mass_is_set_apart_from_the_believed_one() {
    let mut switches = TAKE_OFF;
    [switches[1].1, switches[2].1, switches[3].1] = [33.691836733, 33.691836733, 39.467968107];
    for model in [from_file(), example::take_off()] {
        assert_flight(&fly(&model, Run::new().set("airframe.m", 5.1)), &switches, [211.941156079, 5.0, -10.0]);
        // At the start the rotor carries the believed weight, so the airframe sinks at g (1 - believed/true).
        let start = fly(&model, Run::until(1.0).set("linearizer.m", 4.41).record("airframe.az"));
        assert_near(start.trace.column("airframe.az").unwrap()[0], 0.98, 1e-12);
    }
}

#[test]
fn the_file_needs_no_other() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(in_repository("examples/helicopter.toml"), folder.path().join("alone.toml")).unwrap();
    let output = command().current_dir(&folder).args(["run", "alone.toml", "--json"]).output().unwrap();
    let summary: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(summary["modes"]["control"], "CruiseHigh");
}

#[test]
fn the_mission_flies_six_modes_back_to_a_hover() {
    let flight = fly(&epicycle::load(in_repository("examples/helicopter_mission.toml")).unwrap(), Run::new());
    let switches = [
        ("control.Hover->Accelerate", 20.0),
        ("control.Accelerate->Cruise", 33.655102039),
        ("control.Cruise->Climb", 45.0),
        ("control.Climb->Cruise", 50.776351252),
        ("control.Cruise->Descend", 70.0),
        ("control.Descend->Cruise", 79.049996587),
        ("control.Cruise->Decelerate", 100.0),
        ("control.Decelerate->Hover", 113.655102039),
    ];
    assert_flight(&flight, &switches, [397.585534965, 0.0, -2.0]);
}
