//! Pausing and resuming on the command line.

use crate::support::{assert_mentions, command, in_repository};
use std::fs;
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn new() -> Folder {
        let folder = tempfile::tempdir().unwrap();
        fs::copy(in_repository("tests/conformance/core/thermostat.toml"), folder.path().join("m.toml")).unwrap();
        Folder(folder)
    }

    /// Standard output and standard error.
    #[track_caller]
    fn run(&self, flags: &str, code: i32) -> (String, String) {
        let output = command().current_dir(&self.0).args(["run", "m.toml"]).args(flags.split(' ')).output().unwrap();
        let [out, error] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(code), "{error}");
        (out, error)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }
}

#[test]
fn the_parts_make_the_unbroken_files() {
    for flags in ["--set x=76", "--every 0.125 --solver radau", "--json"] {
        let folder = Folder::new();
        let json = if flags == "--json" { " --json" } else { "" };
        let summary = folder.run(&format!("--out whole.csv --events log.csv {flags}"), 0).0;
        folder.run(&format!("--out a.csv --events e.csv --checkpoint one --pause-at 0.25 {flags}"), 0);
        let first = folder.read("a.csv");
        folder.run("--out a.csv --events e.csv --resume one --checkpoint two --pause-at 0.7", 0);
        // Resuming twice from one checkpoint, as after a crash, writes no row twice.
        for again in [json.to_owned(), format!(" {flags}")] {
            assert_eq!(folder.run(&format!("--out a.csv --events e.csv --resume two{again}"), 0).0, summary);
            assert_eq!(
                (folder.read("a.csv"), folder.read("e.csv")),
                (folder.read("whole.csv"), folder.read("log.csv"))
            );
        }
        folder.run("--out b.csv --resume one", 0);
        assert_eq!(first + folder.read("b.csv").split_once('\n').unwrap().1, folder.read("whole.csv"));
    }
}

#[test]
fn what_would_lose_data_or_be_ignored_is_refused() {
    let folder = Folder::new();
    folder.run("--out a.csv --checkpoint one --stop 1", 0);
    assert_mentions(&folder.run("--resume one --stop 2 --checkpoint one --out a.csv", 0).0, &["stop time, t = 2.0"]);
    fs::write(folder.0.path().join("a.csv"), "edited").unwrap();
    for (flags, words) in [
        ("--resume one --out a.csv", "`a.csv` has changed"),
        ("--resume one --out one", "`one` is"),
        ("--resume one --rtol 1e-3", "only --stop"),
        ("--resume one --set x=70", "--set x"),
        ("--resume one --checkpoint two --pause-at 1", "has passed"),
        ("--resume m.toml", "m.toml: this is not a checkpoint"),
        ("--resume nothing", "cannot read `nothing`"),
        ("--checkpoint m.toml", "is the model"),
        ("--checkpoint nowhere/one", "cannot write"),
        ("--pause-at 1", "--checkpoint"),
    ] {
        assert_mentions(&folder.run(flags, 2).1, &[words]);
    }
    assert_eq!(folder.read("a.csv"), "edited");
    fs::write(folder.0.path().join("m.toml"), folder.read("m.toml").replace("100 - x", "99 - x")).unwrap();
    assert_mentions(&folder.run("--resume one", 2).1, &["one: the checkpoint is of a different model"]);
}

#[cfg(unix)]
#[test]
fn an_interrupt_saves_the_run() {
    use std::io::Read;
    use std::process::{Command, Stdio};
    let folder = Folder::new();
    let flags = "run m.toml --stop 300 --every 0.01 --out - --checkpoint one".split(' ');
    let mut child =
        command().current_dir(&folder.0).args(flags).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    // The pipe is far too small for the whole trace, so the run is under way and cannot end yet.
    let mut pipe = child.stdout.take().unwrap();
    let mut first = vec![0; 10];
    pipe.read_exact(&mut first).unwrap();
    Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    pipe.read_to_end(&mut first).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    let rest = folder.run("--resume one --out -", 0).0;
    let whole = folder.run("--stop 300 --every 0.01 --out -", 0).0;
    assert!(String::from_utf8(first).unwrap() + rest.split_once('\n').unwrap().1 == whole);
}
