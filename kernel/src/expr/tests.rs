use super::math::{select, sin};
use super::*;
use crate::SourceFile;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn parsed(text: &str) -> Expr {
    Expr::parse(text).unwrap()
}

#[test]
fn operators_bind_as_documented() {
    for (plain, bracketed) in [
        ("-x^2", "-(x^2)"),
        ("-2^2", "-(2^2)"),
        ("a^b^c", "a^(b^c)"),
        ("a^-b*c", "(a^(-b))*c"),
        ("a - b - c", "(a - b) - c"),
        ("a/b*c % d", "((a/b)*c) % d"),
        ("0 <= x < 1 != y", "(0 <= x && x < 1) && 1 != y"),
        ("a or b and not c > 1", "a || (b && (!(c > 1)))"),
        ("a ? b : c ? d : e", "a ? b : (c ? d : e)"),
        ("-A[0][1]", "-((A[0])[1])"),
        (".5 + 5. + 1e-3", "0.5 + 5 + 0.001"),
    ] {
        assert_eq!(parsed(plain), parsed(bracketed), "{plain}");
    }
}

#[test]
fn errors_point_into_the_string_and_give_the_remedy() {
    for (spelling, value, expected) in [
        ("\"x = 1\"", "x = 1", "m.toml:1:4: expected an operator, found `=`\n  help: equality is `==`"),
        ("\"2 + sine(x)\"", "2 + sine(x)", "m.toml:1:6: unknown function `sine`\n  help: did you mean `sin`?"),
        ("\"(a + b\"", "(a + b", "m.toml:1:8: expected `)`, but the expression ends"),
        ("\"\"\"a \\\n  + *\"\"\"", "a + *", "m.toml:2:5: expected a value, found `*`"),
    ] {
        let place = Place::in_file(&SourceFile::new("m.toml", spelling), 0..spelling.len());
        assert_eq!(Expr::parse_at(value, &place).unwrap_err().to_string(), expected);
    }
}

#[test]
fn nesting_is_limited_and_length_is_not() {
    let nested = |depth| format!("{}x{}", "(".repeat(depth), ")".repeat(depth));
    assert_eq!(parsed(&nested(1_000)), parsed("x"));
    assert!(Expr::parse(&nested(100_000)).unwrap_err().message().contains("limit of 1000 levels"));
    let long = vec!["x"; 200_000].join(" + ");
    assert_eq!(parsed(&long).to_string(), long);
}

fn expressions() -> impl Strategy<Value = Expr> {
    let leaf = prop_oneof![
        prop::num::f64::NORMAL.prop_map(Expr::from),
        "[a-c](\\.y)?".prop_map(Expr::from),
        "[a' ]{0,3}".prop_map(|text| Expr::text(&text)),
    ];
    leaf.prop_recursive(5, 40, 3, |inner| {
        (0..12, inner.clone(), inner.clone(), inner).prop_map(|(form, a, b, c)| match form {
            0 => a + b,
            1 => a - b,
            2 => a * b,
            3 => a % b,
            4 => a.pow(b),
            5 => a.le(b),
            6 => a & b,
            7 => !a | b,
            8 => -(a / b),
            9 => select(a, b, c),
            10 => Expr::array([a, b]).at(c),
            _ => sin(a),
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn printing_then_parsing_gives_the_same_expression(expr in expressions()) {
        prop_assert_eq!(parsed(&expr.to_string()), expr);
    }
}
