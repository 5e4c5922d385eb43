//! `epicycle sweep`.

use super::BALL;
use crate::support::{assert_mentions, command};
use std::fs;
use std::process::{Command, Stdio};
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn with(model: &str) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        fs::write(folder.0.path().join("m.toml"), model).unwrap();
        folder
    }

    fn command(&self, words: &str) -> Command {
        let mut command = command();
        command.current_dir(self.0.path()).args(words.split(' '));
        command
    }

    /// The exit code, standard output and standard error.
    fn run(&self, words: &str) -> (i32, String, String) {
        let output = self.command(words).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap_or_default()
    }
}

#[test]
fn rows_are_the_same_bytes_for_any_jobs_and_replay_with_run() {
    let folder = Folder::with(BALL);
    let sweep = "sweep m.toml --vary e=uniform(0.4,1) --vary h=4,5 --runs 50 --measure n=count(bounce) --stop 5";
    let (code, summary, _) = folder.run(&format!("{sweep} --jobs 1 --out a.csv"));
    assert_eq!(code, 0);
    assert_mentions(&summary, &["ball: 100 runs", "finished", "zeno", "95% interval", "median"]);
    let rows = folder.read("a.csv");
    assert_eq!(folder.run(&format!("{sweep} -j7 --out=-")), (0, rows.clone(), summary.clone()));
    assert_eq!(rows.lines().next(), Some("run,seed,e,h,status,time,final(h),v,n"));

    let row: Vec<&str> = rows.lines().find(|row| row.contains("zeno")).unwrap().split(',').collect();
    let replay = format!("run m.toml --stop 5 --seed {} --set e={} --set h={}", row[1], row[2], row[3]);
    assert_mentions(&summary, &[&format!("epicycle {replay}\n")]);
    let alone: serde_json::Value = serde_json::from_str(&folder.run(&format!("{replay} --json")).1).unwrap();
    assert_eq!(alone["time"].as_f64(), row[5].parse().ok());
    assert_eq!(alone["final"]["v"].as_f64(), row[7].parse().ok());
    assert_eq!(alone["stats"]["transitions"].as_u64(), row[8].parse().ok());
}

#[test]
fn a_killed_sweep_resumes() {
    let folder = Folder::with(BALL);
    let sweep = "sweep m.toml --vary e=uniform(0.8,1) --runs 20000 --out";
    let mut child = folder.command(&format!("{sweep} a.csv")).stdout(Stdio::null()).spawn().unwrap();
    while folder.read("a.csv").len() < 5000 && child.try_wait().unwrap().is_none() {
        std::thread::yield_now();
    }
    child.kill().unwrap();
    child.wait().unwrap();
    let (code, summary, note) = folder.run(&format!("{sweep} a.csv"));
    assert_mentions(&note, &["of the 20000 runs already"]);
    assert_eq!((code, summary, String::new()), folder.run(&format!("{sweep} b.csv")));
    assert!(folder.read("a.csv") == folder.read("b.csv"));
    assert_eq!(folder.read("a.csv").lines().count(), 20_001);
}

#[test]
fn a_refused_command_touches_no_file() {
    let folder = Folder::with(BALL);
    folder.run("sweep m.toml --vary e=1 --out a.csv");
    let rows = folder.read("a.csv");
    for (words, expected) in [
        ("--vary e --out a.csv --overwrite", "write --vary NAME=SPEC"),
        ("--vary e=0:1:0.1 --out a.csv --overwrite", "--vary e=0:1:0.1: a range cannot have 0.1 points"),
        ("--vary e=0.9 --out a.csv", "--overwrite"),
        ("--out ./m.toml --overwrite", "is the model"),
        ("--vary e=1 --out a.csv --report ./a.csv", "the report cannot go to"),
        ("--out a.csv --overwrite --report nowhere/a.html", "cannot write to `nowhere/a.html`"),
        ("--out nowhere/a.csv", "cannot write to `nowhere/a.csv`"),
    ] {
        let (code, _, error) = folder.run(&format!("sweep m.toml {words}"));
        assert_eq!(code, 2);
        assert_mentions(&error, &[expected]);
        assert_eq!((&folder.read("a.csv"), folder.read("m.toml").as_str()), (&rows, BALL));
    }
    assert_eq!(folder.run("sweep m.toml --vary e=0.9 --out a.csv --overwrite").0, 0);
    assert_mentions(&folder.read("a.csv"), &[",0.9,finished,4.0,"]);
}

#[test]
fn the_report_plots_each_result_and_keeps_text_as_text() {
    let folder = Folder::with(&BALL.replace("'ball'", "'<b>ball'"));
    let sweep = "sweep m.toml --vary e=0.5:1:6 --vary g=9,10 --measure @top=max(h) --measure <i>=ever(v>6)";
    assert_eq!(folder.run(&format!("{sweep} --out a.csv --report a.html")).0, 0);
    let page = folder.read("a.html");
    assert_mentions(&page, &["Sweep of &lt;b&gt;ball", "12 runs", "v against e", "runs against time", "g against e"]);
    assert!(!page.contains("<i>") && !page.contains("NaN"));
    assert_mentions(&folder.read("a.csv"), &[",'@top,"]);
    folder.run(&format!("{sweep} --out a.csv --report b.html --jobs 3"));
    assert!(page == folder.read("b.html"));
}
