//! What the first release stored still opens, and leads where it led then. The files are never written again.

use crate::support::{assert_mentions, command, in_repository};
use serde_json::Value;
use std::fs;
use std::process::Output;
use tempfile::TempDir;

fn copy_of_stored_files() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for entry in fs::read_dir(in_repository("tests/released/stored")).unwrap().map(Result::unwrap) {
        fs::write(folder.path().join(entry.file_name()), fs::read(entry.path()).unwrap()).unwrap();
    }
    folder
}

fn run_in(folder: &TempDir, arguments: &str) -> Output {
    command().current_dir(folder).args(arguments.split(' ')).output().unwrap()
}

#[test]
fn checkpoints_and_witnesses_lead_where_they_led() {
    let folder = copy_of_stored_files();
    for (name, flag, extension) in [
        ("helicopter", "--resume", "ckpt"),
        ("lorenz", "--resume", "ckpt"),
        ("lossy_link", "--resume", "ckpt"),
        ("plant", "--resume", "ckpt"),
        ("reactor_unsafe", "--replay", "witness"),
    ] {
        let output = run_in(&folder, &format!("run {name}.toml {flag} {name}.{extension} --json"));
        let said = String::from_utf8_lossy(&output.stderr);
        let found: Value = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{name}: {said}"));
        let then: Value =
            serde_json::from_slice(&fs::read(folder.path().join(format!("{name}.json"))).unwrap()).unwrap();
        assert_eq!((&found["status"], &found["modes"]), (&then["status"], &then["modes"]), "{name}");
        let finals = then["final"].as_object().unwrap().iter().map(|(key, value)| (&found["final"][key], value));
        for (found, then) in finals.chain([(&found["time"], &then["time"])]) {
            let is_near =
                found.as_f64().zip(then.as_f64()).is_some_and(|(a, b)| (a - b).abs() <= (1e-3 * b.abs()).max(1e-4));
            assert!(found == then || is_near, "{name}: {found} instead of {then}");
        }
        if extension == "ckpt" {
            assert_mentions(&said, &["note: the checkpoint is of an earlier release"]);
        }
    }
}

#[test]
fn a_sweep_goes_on_to_the_same_rows() {
    let folder = copy_of_stored_files();
    assert!(run_in(&folder, "sweep lossy_link.toml --runs 40 --out rows.csv").status.success());
    let [found, then] =
        ["rows.csv", "rows.whole.csv"].map(|name| fs::read_to_string(folder.path().join(name)).unwrap());
    assert_eq!(found, then);
}

/// Every name that the first release had at its root.
#[allow(unused_imports)]
#[rustfmt::skip]
use epicycle::{
    Actor, ActorError, ActorType, Agenda, AlgebraicLoop, Arguments, Assignments, BinaryOp, Body, Build, Caveat, Checkpoint,
    Choice, Column, Command, Component, Composite, Conflict, Constant, Continuous, Coordinate, Cut, Definition, Diagram,
    Director, DirectorSpec, Ending, Error, Event, EventWriter, Execution, Exploration, Explorer, Expr, ExprKind, Forwarder,
    Fsm, Function, Ident, In, Input, Inputs, Instance, Interest, Linearization, Linearizer, Live, MAX_EXPRESSION_DEPTH,
    MAX_HIERARCHY_DEPTH, Map, Message, ModeChange, Model, Name, Named, Native, NativeOutput, Numbered, Observer, Occurrence,
    OccurrenceKind, Out, Outcome, Output as _, Outputs, Pace, ParamKind, ParamSpec, Part, PartKind, Place, Plan, Plot, PortSpec,
    PortType, Probe, Registry, Report, Reporter, Requirement, Review, Run, Sample, Samples, Sdf, Segment, Shape, Signal,
    Simulation, Sink, Siso, Solver, Source, SourceFile, Stats, Status, SuperdenseTime, Timing, Token, Trace, TraceWriter,
    Trajectory, Transition, UnaryOp, ValueType, Var, Variable, VariableKind, Verdict, Visit, Warning, WarningKind, Wire,
    Witness, actor, actors, crossbeam_channel, declare, descend, directors, format, from_json, from_toml, indexmap, load,
    load_spaceex, math, miette::GraphicalReportHandler, nalgebra, prelude, registry, save, sweep, to_json, to_toml,
};
