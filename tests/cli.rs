//! The `run` command: its flags, its files, and how it ends.

use crate::support::*;
use serde_json::Value;
use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Output, Stdio};
use tempfile::TempDir;

const SAWTOOTH: &str = "params.top = 1\nstate.x = 0\nder.x = 1\noutputs = ['drop: event text']\nrun.stop = 2.5\n\
                        [[transition]]\nname = '=reset'\nguard = 'x >= top'\nset.x = 0\nemit.drop = \"'@a,b'\"";

struct Folder(TempDir);

impl Folder {
    fn with(model: &str) -> Folder {
        let folder = Folder(TempDir::new().unwrap());
        folder.write("m.toml", model);
        folder
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn command(&self, flags: &str) -> std::process::Command {
        let mut command = command();
        command.current_dir(self.0.path()).args(["run", "m.toml"]).args(flags.split_whitespace());
        command
    }

    fn run(&self, flags: &str) -> Output {
        self.command(flags).output().unwrap()
    }

    fn json(&self, flags: &str) -> Value {
        serde_json::from_slice(&self.run(&format!("--json {flags}")).stdout).unwrap()
    }
}

fn text(bytes: &[u8]) -> &str {
    std::str::from_utf8(bytes).unwrap()
}

#[test]
fn a_jump_has_a_row_on_each_side_and_text_stays_text() {
    let folder = Folder::with(SAWTOOTH);
    assert!(folder.run("--solver euler --step 0.25 --every 0.75 --out x.csv --events e.csv").status.success());
    let rows = "t,n,x\n0.0,0,0.0\n0.75,0,0.75\n1.0,0,1.0\n1.0,3,0.0\n1.5,0,0.5\n2.0,0,1.0\n2.0,3,0.0\n2.25,0,0.25\n2.5,0,0.5\n";
    assert_eq!(folder.read("x.csv"), rows);
    let events = "t,n,kind,name,from,to,value\n1.0,1,transition,'=reset,,,\n1.0,2,emit,drop,,,\"'@a,b\"\n";
    assert!(folder.read("e.csv").starts_with(events), "{}", folder.read("e.csv"));
}

#[test]
fn a_decimal_grid_has_round_times() {
    let output = Folder::with("let.y = 't'\nrun.stop = 1").run("--every 0.1 --record y --out -");
    let times: Vec<&str> = text(&output.stdout).lines().skip(1).map(|row| row.split(',').next().unwrap()).collect();
    assert_eq!(times, ["0.0", "0.1", "0.2", "0.3", "0.4", "0.5", "0.6", "0.7", "0.8", "0.9", "1.0"]);
}

#[test]
fn flags_win_over_the_file() {
    let summary =
        Folder::with(SAWTOOTH).json("--set top=1/4 --set x=0.125 --start -1 --stop 0 --record top,x --solver rk23");
    assert_eq!(
        (&summary["time"], &summary["stats"]["transitions"], &summary["final"]["top"]),
        (&0.0.into(), &4.into(), &0.25.into())
    );
    assert_eq!(summary["stats"]["solvers"], serde_json::json!(["rk23"]));
    assert_near(summary["final"]["x"].as_f64().unwrap(), 0.125, 1e-14);
}

#[test]
fn the_summary_for_people_has_the_outcome_the_switches_and_the_values() {
    let output = Folder::with(SAWTOOTH).run("");
    assert_mentions(
        text(&output.stdout),
        &["m: finished: reached the stop time, t = 2.5", "t = 2  =reset", "Final values\n  x  0.5\n"],
    );
}

#[test]
fn a_run_that_had_a_choice_says_so() {
    let folder = Folder::with(
        "run.stop = 2\nmode = { a = {}, b = {}, c = {} }\ntransition = [\n\
        { from = 'a', to = 'b', guard = 't >= 1' }, { from = 'a', to = 'c', guard = '2*t >= 2' }]",
    );
    assert_eq!(
        folder.json("")["choices"],
        serde_json::json!([{"transitions": ["a->b", "a->c"], "first_time": 1.0, "count": 1}])
    );
    assert_mentions(text(&folder.run("").stdout), &["not deterministic", "a->b or a->c"]);
}

#[test]
fn an_error_shows_the_text_that_it_points_at() {
    let output = Folder::with("state.height = 1\nder.height = '-hieght'").run("--stop 1");
    assert_eq!(output.status.code(), Some(2));
    assert_mentions(
        text(&output.stderr),
        &["error: m.toml:2:16: unknown name `hieght`", "der.height = '-hieght'", "help: did you mean `height`?"],
    );
}

#[test]
fn bad_flags_are_refused() {
    let folder = Folder::with(&format!("inputs = ['u']\n{SAWTOOTH}"));
    for (flags, words) in [
        ("", "give it one with --set u=VALUE"),
        ("--set u=1 --set tpo=2", "did you mean `top`?"),
        ("--set u", "write --set NAME=VALUE"),
        ("--set u=1+", "--set u=1+"),
        ("--set u=1 --atol -1", "the tolerance `atol` is -1"),
        ("--set u=1 --solver rk32", "did you mean `rk23`?"),
        ("--set u=1 --out m.toml", "is the model"),
        ("--set u=1 --out a.csv --events ./a.csv", "given for two outputs"),
        ("--set u=1 --out nowhere/a.csv", "cannot write to `nowhere/a.csv`"),
    ] {
        let output = folder.run(flags);
        assert_eq!(output.status.code(), Some(2), "{flags}");
        assert_mentions(text(&output.stderr), &[words]);
    }
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 1);
}

#[test]
fn an_existing_file_is_replaced_only_by_results() {
    let folder = Folder::with("params.x0 = 1\nstate.x = 'x0'\nder.x = '-1 + 0*sqrt(x)'\nrun.stop = 2");
    folder.write("x.csv", "precious");
    for (flags, code) in [("--set y=1", 2), ("--events nowhere/e.csv", 2), ("--set x0=-1", 5)] {
        assert_eq!(folder.run(&format!("--out x.csv {flags}")).status.code(), Some(code));
        assert_eq!(folder.read("x.csv"), "precious");
    }
    assert_eq!(folder.run("--out x.csv").status.code(), Some(5));
    assert_near(folder.read("x.csv").lines().last().unwrap().split(',').next().unwrap().parse().unwrap(), 1.0, 1e-9);
}

#[test]
fn verbose_and_rust_log_report_transitions_breakpoints_and_steps() {
    let folder = Folder::with(SAWTOOTH);
    let reported =
        |output: Output| ["transition t=", "breakpoint t=", "step t="].map(|word| text(&output.stderr).contains(word));
    assert_eq!(reported(folder.run("")), [false, false, false]);
    assert_eq!(reported(folder.run("-v")), [true, false, false]);
    assert_eq!(reported(folder.run("-vv")), [true, true, false]);
    assert_eq!(reported(folder.command("").env("RUST_LOG", "epicycle=trace").output().unwrap()), [true, true, true]);
}

#[test]
fn a_closed_pipe_ends_the_run_cleanly_and_keeps_the_other_file() {
    let folder = Folder::with(SAWTOOTH);
    let mut child = folder
        .command("--stop 1e11 --out - --events e.csv")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap(), "t,n,x");
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && !text(&output.stderr).contains("error"), "{output:?}");
    assert!(folder.read("e.csv").lines().count() > 100 && folder.read("e.csv").ends_with('\n'));
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_what_was_computed() {
    let folder = Folder::with(SAWTOOTH);
    let mut child = folder.command("--stop 1e11 --out x.csv --json").stdout(Stdio::piped()).spawn().unwrap();
    while fs::metadata(folder.0.path().join("x.csv")).map_or(0, |file| file.len()) == 0 {
        assert!(child.try_wait().unwrap().is_none(), "the run ended by itself");
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    assert!(
        std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    let output = child.wait_with_output().unwrap();
    let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), summary["status"].as_str()), (Some(130), Some("interrupted")));
    let last: f64 = folder.read("x.csv").lines().last().unwrap().split(',').next().unwrap().parse().unwrap();
    assert_eq!(Some(last), summary["time"].as_f64());
}

#[test]
fn no_output_replaces_a_file_that_the_model_reads() {
    let folder = Folder::with(
        "import = ['all.toml']\nrun.stop = 1\nactors.wind = { type = 'Table', file = 'wind.csv', column = 'w' }",
    );
    let files = [("all.toml", "import = ['lib.toml']"), ("lib.toml", "[component.C]"), ("wind.csv", "t,w\n0,1\n1,2\n")];
    files.iter().for_each(|(name, contents)| folder.write(name, contents));
    fs::hard_link(folder.0.path().join("wind.csv"), folder.0.path().join("link.csv")).unwrap();
    for name in ["all.toml", "./lib.toml", "wind.csv", "link.csv"] {
        for flag in ["--out", "--events", "--report", "--checkpoint"] {
            let output = folder.run(&format!("{flag} {name}"));
            assert_eq!(output.status.code(), Some(2), "{flag} {name}");
            assert_mentions(text(&output.stderr), &["or a file that it reads"]);
        }
    }
    files.iter().for_each(|(name, contents)| assert_eq!(folder.read(name), *contents));
    assert_mentions(text(&folder.run("").stdout), &["No signal is recorded"]);
}

#[test]
fn a_signal_named_like_the_microstep_is_pointed_out() {
    let folder = Folder::with("state.n = 1\nder.n = 1\nrun.stop = 1");
    assert_mentions(text(&folder.run("--out a.csv").stderr), &["two columns named `n`"]);
    assert!(folder.read("a.csv").starts_with("t,n,n\n"));
}
