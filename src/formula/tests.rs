use proptest::prelude::*;

use super::*;
use crate::numeric::sample;
use crate::random::{seeded_cases, test_rng};

fn value(text: &str) -> f64 {
    Formula::constant(text, &Constants::from([("k".to_string(), 3.0)])).unwrap()
}

fn over(text: &str, table: &Table) -> Result<Vec<f64>> {
    let columns: Vec<String> = table.names().map(String::from).collect();
    Formula::compile(text, Scope { constants: &Constants::new(), columns: &columns, random: true })?
        .draw(table, &mut test_rng(1))
}

fn table() -> Table {
    let mut table = Table::new(4);
    table.insert("x", vec![1.0, 2.0, 3.0, 6.0]).unwrap();
    table.insert("g", vec![5.0, 7.0, 5.0, 7.0]).unwrap();
    table
}

#[test]
fn operators_follow_mathematical_convention() {
    let cases = [
        ("-2^2", -4.0),
        ("2^3^2", 512.0),
        ("2^-1", 0.5),
        ("2^-1*4", 2.0),
        ("8 / 4 / 2", 1.0),
        ("1 - 2 - 3", -4.0),
        ("1 + 2 * k", 7.0),
        ("-k % 2", 1.0),
        ("1e-3 * 10_000", 10.0),
        ("not 1 > 2 and 2 >= 2", 1.0),
        ("1 or 0 and 0", 1.0),
        ("if(k == 3, max(1, 5, 2), 0)", 5.0),
    ];
    for (text, expected) in cases {
        assert_eq!(value(text), expected, "{text}");
    }
}

#[test]
fn summaries_work_within_groups() {
    assert_eq!(over("x - mean(x)", &table()).unwrap(), [-2.0, -1.0, 0.0, 3.0]);
    assert_eq!(over("sum(x, g) - x", &table()).unwrap(), [3.0, 6.0, 1.0, 2.0]);
    assert_eq!(over("median(x) + first(x, g > 6)", &table()).unwrap(), [3.5, 4.5, 3.5, 4.5]);
}

#[test]
fn an_undefined_value_matters_only_where_it_is_used() {
    assert_eq!(over("if(x > 2, sqrt(x - 2), 0)", &table()).unwrap(), [0.0, 0.0, 1.0, 2.0]);
    assert!(over("sqrt(x - 2) > 0", &table()).unwrap_err().to_string().starts_with("row 1"));
}

#[test]
fn errors_name_the_character_and_a_fix() {
    let cases = [
        ("x + nromal(0, 1)", "character 5: unknown function `nromal`\n  help: did you mean `normal`?"),
        ("normal(1)", "write normal(mean, sd)"),
        ("2x", "write a product as `2 * x`"),
        ("(x + 1", "character 7: expected `)`"),
        ("0 < x < 1", "comparisons do not chain"),
        ("normal(0, -x)", "row 1: the arguments of normal(0, -1) are out of range"),
        (&"(".repeat(5000), "nested operations"),
        (&"x+".repeat(4000), "nested operations"),
    ];
    for (text, expected) in cases {
        let message = over(text, &table()).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn draws_have_their_distributions_moments() {
    let cases = [
        ("normal(1, 2)", 1.0, 4.0),
        ("lognormal(0, 0.5)", 0.125f64.exp(), 0.25f64.exp_m1() * 0.25f64.exp()),
        ("truncated_normal(0, 1, 0, inf)", 0.797_884_56, 0.363_380_23),
        ("truncated_normal(0, 1, 10, inf)", 10.098_093, 0.009_445_4),
        ("uniform(2, 8)", 5.0, 3.0),
        ("exponential(2)", 0.5, 0.25),
        ("gamma(2, 3)", 6.0, 18.0),
        ("beta(2, 3)", 0.4, 0.04),
        ("chi_squared(3)", 3.0, 6.0),
        ("student_t(10)", 0.0, 1.25),
        ("gumbel(0, 1)", 0.577_215_66, 1.644_934),
        ("bernoulli(0.2)", 0.2, 0.16),
        ("binomial(10, 0.3)", 3.0, 2.1),
        ("poisson(4)", 4.0, 4.0),
        ("discrete(1, 0.5, 9, 0, 3, 0.5)", 2.0, 1.0),
    ];
    for (text, mean, variance) in cases {
        let draws = over(text, &Table::new(100_000)).unwrap();
        assert!((sample::mean(&draws) - mean).abs() < 4.0 * (variance / 1e5f64).sqrt(), "{text}");
        assert!((sample::sd(&draws).powi(2) / variance - 1.0).abs() < 0.04, "{text}");
    }
}

proptest! {
    #![proptest_config(seeded_cases(3000))]
    #[test]
    fn no_text_makes_a_formula_panic(
        text in r"(x|g|1|0|\.5|1e|inf|é|`|[-+*/^<=!(),( ]|if\(|sum\(|beta\(|poisson\(|discrete\(|truncated_normal\(){0,14}"
    ) {
        if let Ok(values) = over(&text, &table()) {
            prop_assert!(values.len() == 4 && values.iter().all(|value| value.is_finite()));
        }
    }
}
