//! Taking up a results file.

use super::{BALL, sweep};
use crate::support::assert_mentions;
use epicycle::sweep::{ResultsFile, SweepPlan};
use std::fs;

fn ball(toml: &str, spec: &str) -> SweepPlan {
    sweep(toml, &[("e", spec)]).runs(3).measure("count(bounce)").measure("ever(v > 6)").build().unwrap()
}

#[test]
fn a_file_cut_at_any_byte_is_completed() {
    let texts = r#"params.k = 1
        state = { word = "k > 1 ? '=a,\"b\"\nc' : ''", x = "k > 2 ? 1e-300 : k" }
        run.stop = 0"#;
    for plan in [ball(BALL, "uniform(0.2, 1)"), sweep(texts, &[("k", "1,2,3")]).build().unwrap()] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("results.csv");
        let summary = plan.save(&path).unwrap().to_string();
        let whole = fs::read(&path).unwrap();
        assert_eq!(csv::Reader::from_reader(&whole[..]).records().map(Result::unwrap).count(), 3);
        for cut in 0..=whole.len() {
            let zeros = if cut % 2 == 1 && cut < whole.len() { 9 } else { 0 };
            fs::write(&path, [&whole[..cut], &vec![0; zeros]].concat()).unwrap();
            assert_eq!(plan.save(&path).unwrap().to_string(), summary);
            assert_eq!(fs::read(&path).unwrap(), whole, "cut at {cut}");
        }
    }
}

#[test]
fn a_file_that_is_not_this_sweeps_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("results.csv");
    let plan = ball(BALL, "0.9");
    let refuses = |plan: &SweepPlan, text: &str, words: &str| {
        fs::write(&path, text).unwrap();
        assert_mentions(&plan.save(&path).unwrap_err().to_string(), &["results.csv", words]);
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
    };
    refuses(&plan, "my thesis", "--overwrite");
    fs::remove_file(&path).unwrap();
    plan.save(&path).unwrap();
    let whole = fs::read_to_string(&path).unwrap();
    let lines: Vec<&str> = whole.split_inclusive('\n').collect();

    refuses(&ball(&BALL.replace("g = 10", "g = 9"), "0.9"), &whole, "the model or its run settings have changed");
    refuses(&ball(BALL, "0.8"), &whole, "other values");
    refuses(&plan, "my thesis", "first line");
    refuses(&plan, &[lines[0], lines[2]].concat(), "the row of run 0");
    refuses(&plan, &[lines[0], lines[1], "a note"].concat(), "the row of run 1");
    refuses(&plan, &whole.replacen("finished", "\"finished", 1), "the row of run 0");
    refuses(&plan, &whole.replace('\n', "\r\n"), "first line");
    refuses(&plan, &format!("{whole}mean,3\n"), "after the last run");

    fs::write(folder.path().join("results.csv.sweep"), "my notes").unwrap();
    refuses(&plan, &whole, "in the way");
    assert_mentions(&ResultsFile::overwrite(&plan, &path).unwrap_err().to_string(), &["in the way"]);
}

#[test]
fn a_file_takes_one_sweep_at_a_time_and_rows_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("results.csv");
    let plan = ball(BALL, "0.9");
    let mut file = ResultsFile::open(&plan, &path, |_| {}).unwrap();
    assert_mentions(&ResultsFile::overwrite(&plan, &path).unwrap_err().to_string(), &["another sweep"]);
    assert_mentions(&file.append(&plan.rows()[1..]).unwrap_err().to_string(), &["needs run 0"]);
}
