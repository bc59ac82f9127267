//! A cell says when it rests on fewer replications than its table states, or on fits with a warning.

use simetrics::{Context, Dataset, Estimate, Failure, Fit, Method, Registry};

use crate::common::{Sandbox, find, number};

/// `d` is constant, and so collinear with the intercept, in 0.8⁶ + 0.2⁶ of the data sets.
const FAILING: &str = r#"
    replications = 50
    truth = { "beta.d" = 1 }
    dgp = { kind = "table", observations = 6, columns = { d = "bernoulli(0.2)", y = "d + normal(0, 1)" } }
    method.LS = { kind = "ols", outcome = "y", linear = ["1", "d"] }
    table = [{ only = { parameter = "beta.d", measure = ["bias", "failure_rate"] } }]
"#;

/// What a paper gets from `\input{tables}`.
fn float(sandbox: &Sandbox) -> String {
    let text = sandbox.read("out/tables.tex");
    text[text.find("\\begin{table}").unwrap()..text.find("\\end{table}").unwrap()].replace("\\_", "_")
}

fn figure(sandbox: &Sandbox) -> String {
    let first = sandbox.path("out/figures").read_dir().unwrap().next().unwrap().unwrap();
    let svg = std::fs::read_to_string(first.path().with_extension("svg")).unwrap();
    svg.lines().filter(|line| !line.starts_with('<')).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_cell_that_leaves_out_failures_gives_its_count_and_the_reason_in_every_format() {
    let sandbox = Sandbox::with_study(FAILING);
    let printed = sandbox.ok("run study.toml --out out").0;
    let n = number(find(&sandbox.csv("out/summary.csv"), &[("parameter", "beta.d"), ("measure", "bias")]), "n");
    assert!(n < 50.0);
    let reason = format!("leaves out {} that failed with", 50.0 - n);
    for text in [printed, sandbox.read("out/tables.md"), sandbox.read("out/report.html"), float(&sandbox)] {
        // The failure rate rests on every replication, and has no mark.
        assert_eq!(text.matches(&format!("a, n={n}")).count(), 1, "{text}");
        assert!(text.contains(&reason) && text.contains("invalid_data"), "{text}");
    }
    assert!(figure(&sandbox).contains(&reason));
}

/// Estimates a variance as the positive part of `y`, with no standard error at zero. It warns if `y` is large.
struct Censored {
    always_fails: bool,
}

impl Method for Censored {
    fn parameters(&self) -> Vec<String> {
        vec!["v".into()]
    }

    fn fit(&self, data: &Dataset, _: &Context) -> Result<Fit, Failure> {
        if self.always_fails {
            return Err(Failure::new("gave_up", "no reason"));
        }
        let y = data.table.numbers("y")?[0];
        let row = Estimate::point("v", y.max(0.0)).with("at_bound", f64::from(y <= 0.0));
        let mut fit = Fit::new(vec![if y > 0.0 { row.with_se(1.0, 0.95) } else { row }]);
        fit.notes.extend((y > 1.0).then(|| format!("warning `weak_instruments`: y is {y}")));
        Ok(fit)
    }
}

const CENSORED: &str = r#"
    replications = 60
    truth = { v = 0 }
    dgp = { kind = "table", observations = 1, columns = { y = "normal(0, 1)" } }
    method.C.kind = "censored"
    table = [{ only = { measure = ["bias", "rejection"] } }]
"#;

fn run(sandbox: &Sandbox, flags: &[&str]) -> simetrics::Result<()> {
    let registry = Registry::default()
        .with_method("censored", |_| Ok(Box::new(Censored { always_fails: false })))
        .with_method("broken", |_| Ok(Box::new(Censored { always_fails: true })));
    let [study, out] = ["study.toml", "out"].map(|name| sandbox.path(name).display().to_string());
    simetrics::command(registry, ["run", &study, "--out", &out].iter().chain(flags))
}

fn count(sandbox: &Sandbox, holds: impl Fn(f64) -> bool) -> usize {
    sandbox.csv("out/replications.csv").iter().filter(|row| holds(number(row, "estimate"))).count()
}

#[test]
fn a_rate_that_leaves_out_the_estimates_at_a_bound_says_so_inside_the_float() {
    let sandbox = Sandbox::with_study(CENSORED);
    run(&sandbox, &[]).unwrap();
    let at_bound = count(&sandbox, |estimate| estimate == 0.0);
    let float = float(&sandbox);
    assert_eq!(float.matches(&format!("n={}", 60 - at_bound)).count(), 1, "{float}");
    assert!(float.contains(&format!("leaves out {at_bound} that had an estimate at a bound")), "{float}");
}

#[test]
fn warnings_are_counted_by_name_and_mark_their_cells_until_they_are_expected() {
    let sandbox = Sandbox::with_study(CENSORED);
    run(&sandbox, &[]).unwrap();
    let warned = count(&sandbox, |estimate| estimate > 1.0);
    let counted = format!("C has the warning `weak_instruments` in {warned} of 60 fits. First in replication");
    assert!(warned > 1 && sandbox.read("out/tables.md").contains(&counted));
    for text in [sandbox.read("out/tables.md"), sandbox.read("out/report.html"), float(&sandbox), figure(&sandbox)] {
        assert!(text.contains(&format!("rests on {warned} with the warning")), "{text}");
    }

    let journal = sandbox.read("out/journal.log");
    run(&sandbox, &["--set", "expected_warnings=weak_instruments"]).unwrap();
    assert_eq!(sandbox.read("out/journal.log"), journal);
    let tables = sandbox.read("out/tables.md");
    assert!(!tables.contains("warning") && tables.contains(&format!("expects, in {warned} of 60")), "{tables}");
    let error = run(&sandbox, &["--set", "expected_warnings=weak_instrument"]).unwrap_err();
    assert!(error.is_bad_input() && error.to_string().contains("did you mean `weak_instruments`"), "{error}");
}

#[test]
fn a_method_that_always_fails_has_no_cell_but_is_named_inside_the_float() {
    let sandbox = Sandbox::with_study(&format!("{CENSORED}\nmethod.B.kind = 'broken'"));
    run(&sandbox, &[]).unwrap();
    let float = float(&sandbox);
    assert!(float.contains("B has no result for v: every replication failed with") && float.contains("gave_up"));
}
