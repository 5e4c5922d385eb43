use super::{folder, refusal};
use epicycle::{Model, load};

fn load_main(files: &[(&str, &str)]) -> Result<Model, String> {
    let folder = folder(files);
    let prefix = format!("{}{}", folder.path().display(), std::path::MAIN_SEPARATOR);
    load(folder.path().join("main.toml")).map_err(|error| refusal::<()>(Err(error)).replace(&prefix, ""))
}

#[test]
fn imports_are_relative_and_transitive_and_may_meet_again() {
    let model = load_main(&[
        ("main.toml", "import = ['lib/a.toml', 'lib/b.json']\n[component.Own]"),
        ("lib/a.toml", "import = 'deep/base.toml'\nstate.demo = 1\n[component.A]"),
        ("lib/b.json", r#"{"import": ["../lib/deep/base.toml"], "component": {"B": {}}}"#),
        ("lib/deep/base.toml", "[component.Base]"),
    ])
    .unwrap();
    assert_eq!(model.components.keys().map(|name| name.as_str()).collect::<Vec<_>>(), ["Own", "A", "Base", "B"]);
    assert!(model.body.states.is_empty());
}

#[test]
fn a_cycle_is_shown() {
    let files = [("main.toml", "import = 'a.toml'"), ("a.toml", "import = 'b.toml'"), ("b.toml", "import = 'a.toml'")];
    let error = load_main(&files).unwrap_err();
    assert!(error.starts_with("b.toml:1:10: these imports form a cycle: a.toml -> b.toml -> a.toml"), "{error}");
    let error = load_main(&[("main.toml", "import = './main.toml'")]).unwrap_err();
    assert!(error.contains("cycle: main.toml -> ./main.toml"), "{error}");
}

#[test]
fn a_clash_names_both_places() {
    let error =
        load_main(&[("main.toml", "import = 'a.toml'\n[component.P]"), ("a.toml", "[component.P]")]).unwrap_err();
    assert!(
        error.starts_with("a.toml:1:12: the component `P` is defined twice: here and at main.toml:2:12"),
        "{error}"
    );
}

#[test]
fn errors_point_into_the_file_at_fault() {
    let error = load_main(&[("main.toml", "import = 'gone.toml'")]).unwrap_err();
    assert_eq!(error, "main.toml:1:10: cannot read `gone.toml`: there is no such file");
    let error = load_main(&[("main.toml", "import = 'a.toml'"), ("a.toml", "[component.P]\nlett.y = 1")]).unwrap_err();
    assert_eq!(error, "a.toml:2:1: unknown key `lett` in a component | did you mean `let`?");
}
