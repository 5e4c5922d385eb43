//! Models with known answers, run through the command line. `NAME.json` holds the answer for `NAME.toml`.

use crate::support::{epicycle, in_repository};
use serde_json::Value;
use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

struct Case {
    answer: Value,
    /// A case with default tolerances owes its seven digits to its own solver's being exact on it.
    least_tolerance: f64,
    faults: Vec<String>,
}

impl Case {
    fn expect(&mut self, what: &str, actual: &Value, wanted: &Value) {
        let setting = |key: &str, default: f64| self.answer[key].as_f64().unwrap_or(default);
        let holds = match (wanted, actual.as_f64()) {
            (Value::Array(range), Some(actual)) => (range[0].as_f64()..=range[1].as_f64()).contains(&Some(actual)),
            (Value::Number(number), Some(actual)) if number.is_f64() => {
                let wanted = number.as_f64().unwrap();
                let tolerance = setting("tolerance", 1e-7).max(self.least_tolerance);
                (actual - wanted).abs() <= tolerance * wanted.abs().max(setting("scale", 1.0))
            }
            (Value::Number(whole), Some(actual)) => whole.as_f64() == Some(actual),
            _ => actual == wanted,
        };
        self.faults.extend((!holds).then(|| format!("{what} is {actual}, expected {wanted}")));
    }

    fn section(&self, key: &str) -> Vec<(String, Value)> {
        self.answer[key].as_object().cloned().into_iter().flatten().collect()
    }

    fn expect_mentions(&mut self, text: &str) {
        let words = self.answer["mentions"].as_array().into_iter().flatten().filter_map(Value::as_str);
        self.faults.extend(words.filter(|word| !text.contains(word)).map(|word| format!("`{word}` is not in: {text}")));
    }

    fn run(&mut self, model: &Path, flags: &[&str]) {
        let log = tempfile::NamedTempFile::new().unwrap();
        let model = model.to_str().unwrap();
        let events = log.path().to_str().unwrap();
        let output = epicycle(["run", model, "--json", "--events", events].iter().chain(flags));
        let status = self.answer["status"].as_str().unwrap_or("finished").to_owned();
        let code = ["finished", "", "refused", "blocked", "zeno", "failed"].iter().position(|name| *name == status);
        self.expect("the exit code", &output.status.code().into(), &code.into());
        let Ok(summary) = serde_json::from_slice::<Value>(&output.stdout) else {
            return self.expect_mentions(&String::from_utf8_lossy(&output.stderr));
        };
        self.expect("the status", &summary["status"], &status.into());
        self.expect_mentions(summary["message"].as_str().unwrap());
        if let Some(time) = self.answer.get("time").cloned() {
            self.expect("the time", &summary["time"], &time);
        }
        // Counts of steps are for the solver that the case asks for.
        for section in ["final", "modes", "stats"].into_iter().filter(|&section| section != "stats" || flags.is_empty())
        {
            self.section(section).iter().for_each(|(name, wanted)| self.expect(name, &summary[section][name], wanted));
        }
        let mut times: HashMap<String, Vec<f64>> = HashMap::new();
        for row in csv::Reader::from_path(log.path()).unwrap().into_records().map(Result::unwrap) {
            times.entry(row[3].to_owned()).or_default().push(row[0].parse().unwrap());
        }
        for (name, wanted) in self.section("counts").into_iter().map(|(name, count)| (name, (count, None))).chain(
            self.section("times")
                .into_iter()
                .map(|(name, all)| (name, (all.as_array().unwrap().len().into(), Some(all)))),
        ) {
            let actual = times.get(&name).cloned().unwrap_or_default();
            self.expect(&format!("the count of {name}"), &actual.len().into(), &wanted.0);
            for (&actual, wanted) in actual.iter().zip(wanted.1.iter().flat_map(|all| all.as_array().unwrap())) {
                self.expect(&format!("a time of {name}"), &actual.into(), wanted);
            }
        }
    }
}

fn passes(group: &str, flags: &[&str]) {
    passes_within(group, flags, None, &[]);
}

/// With a `tolerance`, values and times need only be that near. Verdicts and counts must hold all the same.
fn passes_within(group: &str, flags: &[&str], tolerance: Option<f64>, except: &[&str]) {
    let entries =
        fs::read_dir(in_repository("tests/conformance").join(group)).unwrap().map(|entry| entry.unwrap().path());
    let answers: Vec<PathBuf> = entries.filter(|path| path.extension().is_some_and(|it| it == "json")).collect();
    assert!(answers.len() >= 6, "{group} has lost its cases");
    let mut faults = Vec::new();
    for path in answers.iter().filter(|path| !except.iter().any(|name| path.file_stem().unwrap() == *name)) {
        let answer = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
        let has_default_rtol = !fs::read_to_string(path.with_extension("toml")).unwrap().contains("rtol");
        let least_tolerance = tolerance.unwrap_or(if has_default_rtol && !flags.is_empty() { 1e-6 } else { 0.0 });
        let mut case = Case { answer, least_tolerance, faults: Vec::new() };
        case.run(&path.with_extension("toml"), flags);
        faults.extend(case.faults.iter().take(3).map(|fault| format!("{:?}: {fault}", path.file_stem().unwrap())));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

macro_rules! groups {
    ($($group:ident),*) => {$(
        #[test]
        fn $group() {
            passes(stringify!($group), &[]);
        }
    )*};
}

groups!(core, events, automata, numerics, corners, library, field, natural);

macro_rules! solvers {
    ($($solver:ident),*) => {$(
        #[test]
        fn $solver() {
            for group in ["core", "events"] {
                passes(group, &["--solver", stringify!($solver)]);
            }
        }
    )*};
}

solvers!(rk23, dopri5, dop853, taylor, radau, bdf);

/// The models that engineers have written end in the same way, after the same events, whatever follows their flow.
mod with_other_settings {
    use super::passes_within;

    fn hold(flags: [&str; 2], tolerance: f64, except: &[&str]) {
        ["natural", "field"].into_iter().for_each(|group| passes_within(group, &flags, Some(tolerance), except));
    }

    /// Their time constants are less than a millionth of their runs.
    const STIFF: [&str; 3] = ["pole_saturated_elimination", "stiff_follower", "stiff_follower_1e9"];

    #[test]
    fn explicit_solvers() {
        ["dopri5", "dop853", "taylor"].into_iter().for_each(|solver| hold(["--solver", solver], 1e-5, &STIFF));
    }

    /// The switching curve of a time-optimal controller is a trajectory, and `bdf` strays from it into a Zeno spiral.
    #[test]
    fn implicit_solvers() {
        hold(["--solver", "radau"], 1e-5, &[]);
        hold(["--solver", "bdf"], 1e-5, &["time_optimal_rests"]);
    }

    #[test]
    fn a_tight_tolerance() {
        hold(["--rtol", "1e-10"], 1e-6, &[]);
    }

    /// The pursuer must come within 1e-6 of its prey, and the satellite must keep its height for 160 orbits.
    #[test]
    fn a_loose_tolerance() {
        hold(["--rtol", "1e-4"], 1e-2, &["pursuit", "orbit_eclipses"]);
    }
}
