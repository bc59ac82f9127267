//! Tables, figures and precision for methods that give tests and sets in place of estimates.

use crate::common::{Sandbox, find, number};
use simetrics::rand::RngExt;
use simetrics::rand_distr::StandardNormal;
use simetrics::{Context, Dataset, Dgp, Estimate, Failure, Fit, Method, Registry, Rng, Table};

const STUDY: &str = r#"
replications = 200
dgp = { kind = "mean", mean = 0, n = 10 }
method.Exact = { kind = "test", critical = 1.645 }
method.Loose = { kind = "test", critical = 1 }
model.main_width = 1
summary.null = { mean = 0 }
sweep = { "dgp.n" = [10, 40], "dgp.mean" = [0, 0.2, 0.4, 0.6] }
"#;

#[derive(serde::Deserialize)]
struct SampleMean {
    mean: f64,
    n: f64,
}

impl Dgp for SampleMean {
    fn columns(&self) -> Vec<String> {
        vec!["y".into(), "se".into()]
    }

    fn draw(&self, rng: &mut Rng) -> simetrics::Result<Dataset> {
        let (mut table, se) = (Table::new(1), self.n.sqrt().recip());
        table.insert("y", vec![self.mean + se * rng.sample::<f64, _>(StandardNormal)])?;
        table.insert("se", vec![se])?;
        let mut data = Dataset::new(table);
        data.truth.insert("theta".into(), self.mean);
        Ok(data)
    }
}

#[derive(serde::Deserialize)]
struct Test {
    critical: f64,
    /// The width of the main set over that of the set named `95`.
    main_width: f64,
}

impl Method for Test {
    fn parameters(&self) -> Vec<String> {
        Vec::new()
    }

    fn fit(&self, data: &Dataset, _: &Context) -> Result<Fit, Failure> {
        let (y, se) = (data.table.numbers("y")?[0], data.table.numbers("se")?[0]);
        let test = |name: String, statistic: f64| {
            let mut row = Estimate::new(name);
            (row.statistic, row.critical) = (Some(statistic), Some(self.critical));
            row
        };
        let mut rows = vec![test("H0".into(), y / se)];
        rows.extend([-0.5, 0.0, 0.25, 0.5, 1.0].map(|value| test(format!("theta={value}"), (y - value).abs() / se)));
        let reach = self.critical * se;
        let set = Estimate::new("theta").with("lower.95", y - reach).with("upper.95", y + reach);
        let mut set = set.with("lower.50", y - reach / 3.0).with("upper.50", y + reach / 3.0);
        (set.lower, set.upper) = (Some(y - self.main_width * reach), Some(y + self.main_width * reach));
        rows.push(set);
        Ok(Fit::new(rows))
    }
}

fn run(sections: &str, flags: &[&str]) -> Sandbox {
    let sandbox = Sandbox::with_study(&format!("{STUDY}{sections}"));
    let registry = Registry::default()
        .with_dgp("mean", |settings| Ok(Box::new(settings.read::<SampleMean>()?)))
        .with_method("test", |settings| Ok(Box::new(settings.read::<Test>()?)));
    let [study, out] = ["study.toml", "out"].map(|name| sandbox.path(name).display().to_string());
    simetrics::command(registry, ["run", &study, "--out", &out].iter().chain(flags)).unwrap();
    sandbox
}

#[test]
fn default_figures_suit_tests_and_sets() {
    let sandbox = run("", &[]);
    let page = sandbox.read("out/report.html");
    for title in [
        "coverage against tested value of theta",
        "rejection against mean",
        "size_corrected_power against mean",
        "lower.95, upper.95 against mean",
        "Confidence intervals",
    ] {
        assert!(page.contains(&format!("aria-label=\"{title}\"")), "{title}");
    }
}

#[test]
fn a_curve_passes_through_the_figures_of_the_summary() {
    let only = "only = { n = 10, mean = 0.2, method = 'Exact', parameter = 'theta'";
    let sections = format!(
        "[[figure]]\ntitle = 'c'\nmeasure = 'coverage'\nx = 'tested'\n{only} }}\n\
         [[table]]\nrows = 'parameter'\ncolumns = 'tested'\n{only}, measure = 'coverage' }}\nmcse = 'none'\n"
    );
    let sandbox = run(&sections, &[]);
    let summary = sandbox.csv("out/summary.csv");
    let expected = [-0.5, 0.0, 0.25, 0.5, 1.0].map(|value| {
        let parameter = format!("theta={value}");
        let keys =
            [("dgp.n", "10"), ("mean", "0.2"), ("method", "Exact"), ("parameter", &parameter), ("measure", "coverage")];
        (value, number(find(&summary, &keys), "value"))
    });
    let row = expected.map(|(_, coverage)| format!("{coverage:.4}")).join("|");
    assert!(sandbox.read("out/tables.md").replace(' ', "").contains(&format!("|theta|{row}|")));

    let svg = sandbox.read("out/figures/1-c.svg");
    let line = svg.lines().find(|line| line.starts_with("<polyline") && line.contains("#0072B2")).unwrap();
    let numbers = line.split("points=").nth(1).unwrap().split(['"', ',', ' ']).filter_map(|text| text.parse().ok());
    let drawn: Vec<f64> = numbers.collect();
    assert_eq!(drawn.len(), 10);
    // Each coordinate is a linear function of its value, to within the rounding to a whole number.
    for (axis, values) in [expected.map(|point| point.0), expected.map(|point| point.1)].iter().enumerate() {
        let slope = (drawn[4 + axis] - drawn[8 + axis]) / (values[2] - values[4]);
        assert_eq!(slope > 0.0, axis == 0);
        for (i, value) in values.iter().enumerate() {
            assert!((drawn[8 + axis] + slope * (value - values[4]) - drawn[2 * i + axis]).abs() < 4.0);
        }
    }
}

#[test]
fn a_set_that_also_stands_under_its_level_is_printed_once() {
    let ends = |flags: &[&str]| -> Vec<String> {
        let tables = run("", &[flags, &["--reps", "5"]].concat()).read("out/tables.md");
        let header = tables.lines().find(|line| line.starts_with('|')).unwrap().split('|').map(str::trim);
        header.filter(|name| name.starts_with("lower") || name.starts_with("upper")).map(String::from).collect()
    };
    let named = ["lower.95", "upper.95", "lower.50", "upper.50"];
    assert_eq!(ends(&[]), named);
    assert_eq!(ends(&["--set", "model.main_width=2"]), [&["lower", "upper"], &named[..]].concat());
}

#[test]
fn a_tested_value_that_a_factor_sets_makes_one_curve() {
    let study = r#"
        replications = 4
        constants.value = 0
        dgp = { kind = "table", observations = 30, columns.y = "normal(0, 1)" }
        model = { moments = "formulas", inequalities = ["y - theta"], test.theta = "value" }
        method.SN = { kind = "cck", critical_value = "self-normalized" }
        sweep = { "dgp.observations" = [30, 60], "constants.value" = [0, 0.5, 1] }
        figure = [
            { title = "factor", measure = "coverage", x = "value" },
            { title = "tested", measure = "coverage", x = "tested" },
            { title = "size", measure = "coverage", x = "observations" },
        ]"#;
    let sandbox = Sandbox::with_study(study);
    sandbox.ok("run study.toml --out out");
    // The number of points of each line, of which a panel has one.
    let lines = |svg: &str| -> Vec<usize> {
        let lines = svg.lines().filter(|line| line.starts_with("<polyline") && line.contains("#0072B2"));
        lines.map(|line| line.matches(',').count()).collect()
    };
    for (file, expected) in [("1-factor", &[3, 3][..]), ("2-tested", &[3, 3]), ("3-size", &[2, 2, 2])] {
        let svg = sandbox.read(&format!("out/figures/{file}.svg"));
        assert_eq!(lines(&svg), expected, "{file}");
        assert_eq!(svg.contains("theta=0"), file == "3-size", "{file}");
        assert!(!svg.contains("value changes"), "{file}");
    }
    sandbox.ok("run study.toml --set model.test.theta=2*value --out doubled");
    let svg = sandbox.read("doubled/figures/1-factor.svg");
    assert!(lines(&svg) == [3, 3] && svg.contains("The tested value changes"));
}

#[test]
fn precision_in_size_corrected_power_extends_the_null_too() {
    let flags = ["--set", "dgp.n=10", "--sweep", "dgp.mean=0,0.4", "--until-mcse", "size_corrected_power=0.03"];
    let summary = run("\n", &flags).csv("out/summary.csv");
    let row = |mean, measure| {
        find(&summary, &[("mean", mean), ("method", "Loose"), ("parameter", "H0"), ("measure", measure)])
    };
    assert!(number(row("0.4", "size_corrected_power"), "mcse") <= 0.03);
    assert!(number(row("0", "rejection"), "n") > 200.0);
}
