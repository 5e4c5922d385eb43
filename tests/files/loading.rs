use super::{EVERY_KEY, folder, refusal};
use epicycle::format::{MAX_NESTING, keys};
use epicycle::{
    Body, ExprKind, MAX_HIERARCHY_DEPTH, Place, Solver, Token, from_json, from_toml, load, to_json, to_toml,
};

fn spelling(place: &Place) -> &str {
    let (file, range) = place.file().unwrap();
    &file.text()[range]
}

#[test]
fn every_key_reaches_its_field() {
    let model = from_toml(EVERY_KEY).unwrap();
    let body = &model.body;
    let transition = &model.body.transitions[0];
    assert_eq!((&*body.name, &*body.description), ("every key", "Température"));
    assert_eq!(body.inputs["coin"].to_string(), "event real");
    assert_eq!(body.params["m"].to_string(), "[[1, k], [0.5, -1e-9]]");
    assert_eq!(body.requirements[0].remedy, "make k positive");
    assert_eq!(*body.actors["s"].arguments["signs"].kind(), ExprKind::Unparsed("+".into()));
    assert_eq!(body.modes["a"].on_exit["x"].to_string(), "2");
    assert!(body.modes["b"].is_final && !body.modes["a"].is_final);
    assert!(transition.history && transition.optional && !transition.preemptive && !transition.quiet);
    assert_eq!((&transition.emit["tick"], &transition.emit["bump"]), (&None, &Some("x".into())));
    assert_eq!((model.run.solver, model.run.seed), (Some(Solver::Rk4), Some(u64::MAX)));
    assert_eq!(model.run.set[2].1, Token::Matrix(nalgebra::DMatrix::from_row_slice(2, 2, &[1.0, 2.0, 3.0, 4.0])));
}

#[test]
fn the_lists_of_keys_are_those_that_are_read() {
    let tables = [
        ("", [keys::BODY, keys::PORTS, keys::TOP].concat()),
        ("[component.C]", [keys::BODY, keys::PORTS].concat()),
        ("[mode.m]", [keys::BODY, keys::MODE].concat()),
        ("[region.r]", keys::BODY.to_vec()),
        ("[[transition]]", keys::TRANSITION.to_vec()),
        ("[run]", keys::RUN.to_vec()),
    ];
    for (header, allowed) in &tables {
        for key in tables.iter().flat_map(|table| &table.1) {
            let error = from_toml(&format!("{header}\n'{key}' = 1")).err().map(|error| error.to_string());
            assert_eq!(
                error.is_some_and(|error| error.contains("not allowed")),
                !allowed.contains(key),
                "{header} {key}"
            );
        }
    }
}

#[test]
fn places_point_at_what_was_written_in_both_syntaxes() {
    let from_toml = from_toml(EVERY_KEY).unwrap();
    for model in [from_json(&to_json(&from_toml).unwrap()).unwrap(), from_toml] {
        let body = &model.body;
        assert_eq!(spelling(body.states["x"].operands().nth(1).unwrap().place()), "k");
        assert_eq!(spelling(&body.wires[0].to[1].place), "s.u1");
        assert_eq!(spelling(body.actors["p"].arguments["g"].place()), "\"k + 1\"");
        assert_eq!(spelling(&body.modes.keys().nth(1).unwrap().place).trim_matches('"'), "b");
        assert_eq!(spelling(&model.run.places.of("stop")), "10.5");
        assert!(body.transitions[1].place.is_known());
    }
}

#[test]
fn other_spellings_mean_the_same() {
    for (one, other) in [
        ("[[transition]]\nset.a.y = 1\nset.x = 2", "[[transition]]\nset = { 'a.y' = 1, x = 2 }"),
        ("[mode.m]\nder.a.b.c = 1\non_entry.a.b = 2", "[mode.m]\nder.'a.b.c' = 1\non_entry.'a.b' = 2"),
        ("[[transition]]\nfrom = 'a'\nemit = 'e'", "[[transition]]\nfrom = ['a']\nemit = ['e']"),
        ("invariant = ['a', 'b || c']", "invariant = 'a && (b || c)'"),
        ("connect = 'a -> b'\nrun.record = 'x'", "connect = ['a->b']\nrun.record = ['x']"),
        ("params = { a = [1, 0x10, 1_000.5], b = true }", "params = { a = '[1, 16, 1000.5]', b = 'true' }"),
        ("run.max_steps = 1e6", "run.max_steps = 1000000"),
        ("params.a = 1000000000000000000000000000000000000000000", "params.a = 1e42"),
    ] {
        assert_eq!(from_toml(one).unwrap(), from_toml(other).unwrap(), "{one}");
    }
    let nulls = r#"{"$schema": "s.json", "run": null, "transition": [{"to": null, "emit": {"e": null}}]}"#;
    assert_eq!(from_json(nulls).unwrap(), from_toml("transition = [{ emit = 'e' }]").unwrap());
}

#[test]
fn the_first_mode_mentioned_is_the_first() {
    let model = from_toml("[mode.z.der]\nx = 1\n[mode.b]\n[mode.a]\n[mode.z]\nfinal = true").unwrap();
    assert_eq!(model.body.modes.keys().map(|name| name.as_str()).collect::<Vec<_>>(), ["z", "b", "a"]);
}

#[test]
fn long_arrays_of_numbers_are_data() {
    let is_data = |length: usize| {
        let model = from_toml(&format!("actors.a = {{ type = 'Table', times = {:?} }}", vec![1; length])).unwrap();
        matches!(model.body.actors["a"].arguments["times"].kind(), ExprKind::Data(data) if data.len() == length)
    };
    assert!(!is_data(256) && is_data(257));
}

#[test]
fn mistakes_are_refused_with_place_cause_and_remedy() {
    for (text, expected) in [
        ("stat.x = 1", "1:1: unknown key `stat` at the top level | did you mean `state`?"),
        ("[[transition]]\ngaurd = 'x'", "2:1: unknown key `gaurd` in a transition | did you mean `guard`?"),
        ("[mode.a]\ninputs = ['u']", "2:1: the key `inputs` is not allowed in a mode | it belongs at the top level or"),
        ("final = true", "1:1: the key `final` is not allowed at the top level | it belongs in a mode"),
        ("[run]\nstop = 1\nstate.x = 1", "3:1: the key `state` is not allowed in `run` | it belongs at the top"),
        (
            "[actors]\nconnect = ['a -> b']",
            "2:11: `connect` must be a table, but this is an array | `connect` is read as",
        ),
        ("[transition]\nto = 'a'", "1:1: `transition` must be an array of tables, but this is a table | write `[["),
        ("[[transition]]\nfrom = []", "2:8: `from` lists no mode"),
        ("[[transition]]\nhistory = 'true'", "2:11: `history` must be a boolean, but this is a string"),
        ("[[transition]]\nset = { a.b = 1, 'a.b' = 2 }", "2:18: `a.b` is given twice"),
        ("inputs = ['u', 'u: bool']", "1:16: `u` is given twice"),
        ("state.x = 1\nstate.x = 2", "2:7: `x` is given twice"),
        ("[mode.a]\n[mode.a]", "2:7: `a` is given twice"),
        ("actors.a = { k = 1 }", "1:12: `a` has no `type`"),
        ("der.x = 'é + * 2'", "1:14: expected a value, found `*`"),
        ("der.x = x", "1:9: invalid TOML: string values must be quoted, expected literal string | names and expr"),
        ("name\u{a0}= 'x'", "1:5: invalid TOML: `\u{a0}` (U+00A0) is not plain ASCII | type a plain space"),
        ("der = { 'x–' = “-x” }", "1:16: invalid TOML: `“` (U+201C) is not plain ASCII"),
        ("state.x = nan", "1:11: `x` is `nan`, which is not a number"),
        ("state.x = 1e999", "1:11: this number is too large"),
        ("state.x = 2020-01-01", "1:11: a model has no use for a date"),
        ("run.solver = 'rk5'", "1:14: unknown solver `rk5` | did you mean `rk4`?"),
        ("run.stop = '10'", "1:12: `stop` must be a number, but this is a string"),
        ("run.seed = -1", "1:12: `seed` must be a whole number from 0 to"),
        ("run.set.m = [[1, 2], [3]]", "1:22: the rows of `m` differ in length"),
        ("novel = 1\nformat = 2", "2:10: this file has format 2, and this version of Epicycle reads format 1 | update"),
    ] {
        let error = refusal(from_toml(text));
        assert!(error.starts_with(&format!("<toml>:{expected}")), "{text}\n{error}");
    }
    for (text, expected) in [
        ("{\n \"é\": 1,\n}", "3:1: invalid JSON"),
        ("", "1:1: invalid JSON"),
        ("[1]", "1:1: a model must be a table"),
        (r#"{"state": {"x": 1, "x": 2}}"#, "1:20: `x` is given twice"),
        (r#"{"der": {}, "der": {}}"#, "1:13: `der` is given twice"),
        (r#"{"der": {"x": "1 +\t\u00e9 )"}}"#, "1:28: expected an operator, found `)`"),
        (r#"{"name": "\ud800"}"#, "1:10: invalid JSON"),
    ] {
        let error = refusal(from_json(text));
        assert!(error.starts_with(&format!("<json>:{expected}")), "{text}\n{error}");
    }
}

#[test]
fn encodings_and_line_endings_make_no_difference() {
    let expected = from_toml(EVERY_KEY).unwrap();
    let folder = folder(&[]);
    // With no extension, the content tells the syntax.
    let path = folder.path().join("model");
    for text in [EVERY_KEY.to_owned(), to_json(&expected).unwrap()] {
        for text in [format!("\u{feff}{text}"), text.replace('\n', "\r\n"), text.replace('\n', "\r"), text] {
            let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
            for bytes in [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), text.clone().into_bytes()] {
                std::fs::write(&path, bytes).unwrap();
                assert_eq!(load(&path).unwrap(), expected);
            }
        }
    }
}

#[test]
fn what_is_no_text_file_is_refused() {
    let folder = folder(&[("ball.toml", "")]);
    let path = folder.path().join("latin.toml");
    std::fs::write(&path, b"# ok\nname = 'caf\xe9'").unwrap();
    assert!(refusal(load(&path)).ends_with(":2:12: this character is not valid UTF-8 | save the file as UTF-8"));
    assert!(refusal(load(folder.path())).contains("it is a folder"));
    assert!(refusal(load(folder.path().join("bal.toml"))).ends_with("no such file | did you mean `ball.toml`?"));
    std::fs::File::create(&path).unwrap().set_len(300 << 20).unwrap();
    assert!(refusal(load(&path)).contains("larger than the limit of 256 MiB"));
    if cfg!(unix) {
        assert!(refusal(load("/dev/zero")).contains("it is not a text file"));
    }
}

fn depth(body: &Body) -> usize {
    std::iter::successors(Some(body), |body| body.modes.values().next()).count() - 1
}

#[test]
fn deep_hierarchies_load_and_save() {
    let headers: String = (1..=1_000).map(|level| format!("[mode.m{}]\n", ".mode.m".repeat(level - 1))).collect();
    assert_eq!(depth(&from_toml(&headers).unwrap().body), 1_000);
    let nested = |levels: usize| format!("{}final = true{}", "mode = { m = { ".repeat(levels), " } }".repeat(levels));
    let model = from_toml(&nested(MAX_HIERARCHY_DEPTH)).unwrap();
    assert_eq!(depth(&from_toml(&to_toml(&model).unwrap()).unwrap().body), MAX_HIERARCHY_DEPTH);
    assert_eq!(depth(&from_json(&to_json(&model).unwrap()).unwrap().body), MAX_HIERARCHY_DEPTH);
    assert!(refusal(from_toml(&nested(MAX_HIERARCHY_DEPTH + 1))).contains("limit of 4000 levels"));
}

#[test]
fn endless_nesting_is_refused() {
    let limit = format!("limit of {MAX_NESTING} levels");
    for piece in ["[", "{ a = ", "[[1], ", "[}"] {
        assert!(refusal(from_toml(&format!("x = {}", piece.repeat(100_000)))).contains(&limit), "{piece}");
    }
    assert!(refusal(from_toml(&format!("{}a = 1", "a.".repeat(100_000)))).contains(&limit));
    assert!(refusal(from_toml(&format!("[{}a]", "a.".repeat(100_000)))).contains(&limit));
    assert!(refusal(from_json(&("[".repeat(100_000) + &"]".repeat(100_000)))).contains(&limit));
    let dots = "a.".repeat(MAX_NESTING - 2);
    assert!(refusal(from_toml(&format!("[{dots}a]\n{dots}a = 1"))).contains("unknown key `a`"));
    let array = "[".repeat(5_000) + &"]".repeat(5_000);
    assert!(refusal(from_toml(&format!("state.x = {array}"))).contains("limit of 1000 levels"));
}
