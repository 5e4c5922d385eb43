//! The SpaceEx import, through the command line. Expected values are closed forms.

mod networks;
mod refusals;
mod runs;
mod sets;

use std::path::Path;
use std::process::{Command, Output};

fn escaped(formula: &str) -> String {
    formula.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// A component. In `params`, `!a` is a label, `=a` a constant, and a further `_` in front makes it local.
fn component(id: &str, params: &str, content: &[String]) -> String {
    let param = |word: &str| {
        let (local, word) = word.strip_prefix('_').map_or((false, word), |word| (true, word));
        let kind = match &word[..1] {
            "!" => r#"type="label""#,
            "=" => r#"type="real" dynamics="const""#,
            _ => r#"type="real" d1="1" d2="1" dynamics="any""#,
        };
        format!(r#"<param name="{}" {kind} local="{local}"/>"#, word.trim_start_matches(['!', '=']))
    };
    let params: String = params.split_whitespace().map(param).collect();
    format!("<component id=\"{id}\">{params}\n{}</component>\n", content.concat())
}

fn location(name: &str, invariant: &str, flow: &str) -> String {
    let invariant = escaped(invariant);
    let flow = escaped(flow);
    format!(
        "<location id=\"{name}\" name=\"{name}\" x=\"1.0\"><invariant>{invariant}</invariant>\n<flow>{flow}</flow></location>\n"
    )
}

/// A transition. `ends` is its source, its target and perhaps its label.
fn jump(ends: &str, guard: &str, assignment: &str) -> String {
    let ends = ends.split(' ').collect::<Vec<_>>();
    let guard = escaped(guard);
    let assignment = escaped(assignment);
    let label = ends.get(2).map_or(String::new(), |label| format!("<label>{label}</label>"));
    let content = format!("{label}<guard>{guard}</guard><assignment>{assignment}</assignment><labelposition x=\"1\"/>");
    format!("<transition source=\"{}\" target=\"{}\">{content}</transition>\n", ends[0], ends[1])
}

/// A bind. In `maps`, `a` is short for `a=a`.
fn bind(component: &str, name: &str, maps: &str) -> String {
    let map = |word: &str| {
        let (key, value) = word.split_once('=').unwrap_or((word, word));
        format!("<map key=\"{key}\">{value}</map>")
    };
    format!(
        "<bind component=\"{component}\" as=\"{name}\">{}</bind>\n",
        maps.split_whitespace().map(map).collect::<String>()
    )
}

fn document(components: &[String]) -> String {
    let root = r#"<sspaceex xmlns="http://www-verimag.imag.fr/xml-namespaces/sspaceex" version="0.2">"#;
    format!("<?xml version=\"1.0\" encoding=\"iso-8859-1\"?>\n{root}\n{}</sspaceex>\n", components.concat())
}

/// A ball that falls from 2 for 2 s, and then bounces at 4, 5, 5.5 and so on.
fn ball() -> String {
    let content =
        [location("air", "x >= 0", "x' == v & v' == -1"), jump("air air hop", "x <= .1 & v < 0", "v := -.5*v")];
    component("system", "x v !hop", &content)
}

/// A folder with `m.xml` and `m.cfg`.
struct Case(tempfile::TempDir);

impl Case {
    fn new(components: &[String], initially: &str, options: &str) -> Case {
        let case = Case(tempfile::tempdir().unwrap());
        case.write("m.xml", document(components));
        case.write("m.cfg", format!("system = system\ninitially = \"{initially}\"\nscenario = supp\n{options}"));
        case
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn read(&self, name: impl AsRef<Path>) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn command(&self, line: &str) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_epicycle"));
        command.args(line.split_whitespace()).current_dir(self.0.path()).output().unwrap()
    }

    fn import(&self) -> String {
        let output = self.command("import m.xml --out m.toml");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        self.read("m.toml")
    }

    /// Runs the model directly and after importing it, which must give the same.
    fn run(&self, flags: &str) -> Ran {
        let model = self.import();
        let [direct, imported] = ["m.xml", "m.toml"].map(|file| {
            let output = self.command(&format!("run {file} --json --events e.csv --rtol 1e-10 --atol 1e-12 {flags}"));
            let failure = |_| panic!("{model}\n{}", String::from_utf8_lossy(&output.stderr));
            let mut summary: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap_or_else(failure);
            // It may name a place in the file.
            summary["message"].take();
            (summary, self.read("e.csv"))
        });
        assert_eq!(direct, imported);
        Ran { model, summary: direct.0, events: direct.1 }
    }

    /// The error's place, cause and remedy on one line.
    fn refusal(&self) -> String {
        let error = epicycle::load(self.0.path().join("m.xml")).map(drop).expect_err("this should be refused");
        let prefix = format!("{}{}", self.0.path().display(), std::path::MAIN_SEPARATOR);
        error.to_string().replace("\n  help: ", " | ").replace(&prefix, "")
    }
}

struct Ran {
    model: String,
    summary: serde_json::Value,
    events: String,
}

impl Ran {
    #[track_caller]
    fn check(&self, holds: bool, what: &str) -> &Ran {
        assert!(holds, "{what}\n{}\n{}\n{}", self.model, self.summary, self.events);
        self
    }

    #[track_caller]
    fn ends(&self, status: &str, time: f64) -> &Ran {
        self.check(self.summary["status"] == status, status).check(is_near(self.summary["time"].as_f64(), time), "time")
    }

    #[track_caller]
    fn has(&self, name: &str, value: f64) -> &Ran {
        self.check(is_near(self.summary["final"][name].as_f64(), value), &format!("{name} should be {value}"))
    }

    #[track_caller]
    fn jumps_at(&self, expected: &[f64]) -> &Ran {
        let times: Vec<_> = self.events.lines().skip(1).map(|row| row.split(',').next()?.parse().ok()).collect();
        let agree = times.len() == expected.len() && times.iter().zip(expected).all(|(a, b)| is_near(*a, *b));
        self.check(agree, &format!("jumps should be at {expected:?}"))
    }

    #[track_caller]
    fn says(&self, text: &str) -> &Ran {
        self.check(self.model.contains(text), text)
    }
}

fn is_near(value: Option<f64>, expected: f64) -> bool {
    value.is_some_and(|value| (value - expected).abs() <= 1e-8 * expected.abs().max(1.0))
}
