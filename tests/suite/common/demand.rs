//! One small demand study, and the settings that give it each form of demand.

use simetrics::{Dataset, Estimate, Study, Table};

pub const BASE: &str = r#"
[dgp]
kind = "demand"
markets = 40
products = 12
consumers = 1000
beta = { 1 = -5, x = 1, prices = -0.5 }

[dgp.columns]
x = "j / 4 + normal(0, 1)"
cost = "uniform(0, 3)"
xi = "normal(0, 0.1)"
prices = "cost + 1 + xi"
nest = "j % 3"

[model]
linear = ["1", "x", "prices"]
instruments = ["cost", "x^2", "cost^2", "x * cost", "sum(x, market_ids)"]

[method.gmm]
kind = "gmm"
zeros = "laplace"

[method.bound]
kind = "bound"
continuous = ["x", "cost"]
r_bar = 5
"#;

pub const LOGIT: &[&str] = &[];
pub const NESTED: &[&str] = &["dgp.nests=nest", "dgp.rho=0.4", "model.nests=nest"];
pub const NORMAL: &[&str] = &[
    "dgp.sigma.x=0.6",
    "dgp.integration={rule='quantile',size=200}",
    "model.random=['x']",
    "model.bounds.sigma.x=[0,2]",
    "model.integration={rule='quantile',size=200}",
];
pub const TWO_NORMALS: &[&str] = &[
    "dgp.sigma={x=0.6,prices=0.3}",
    "dgp.integration={rule='product',size=5}",
    "model.random=['x','prices']",
    "model.integration={rule='product',size=5}",
];
pub const LOGNORMAL: &[&str] = &[
    "dgp.beta={1=-4,x=1}",
    "dgp.mu.prices=-0.5",
    "dgp.sigma.prices=0.5",
    "dgp.distribution.prices=negative-lognormal",
    "dgp.integration={rule='halton',size=100}",
    "model.linear=['1','x']",
    "model.random=['prices']",
    "model.distribution.prices=negative-lognormal",
    "model.integration={rule='halton',size=100}",
];
pub const PROBIT: &[&str] =
    &["dgp.link=probit", "dgp.products=1", "dgp.markets=400", "dgp.beta.1=-1", "dgp.beta.x=0.3", "model.link=probit"];
pub const NESTED_NORMAL: &[&str] = &[
    "dgp.nests=nest",
    "dgp.rho=0.4",
    "model.nests=nest",
    "dgp.sigma.x=0.6",
    "dgp.integration={rule='product',size=7}",
    "model.random=['x']",
    "model.integration={rule='product',size=7}",
];
/// Three nonlinear parameters, so that markets are inverted in batches.
pub const DEMOGRAPHICS: &[&str] = &[
    "dgp.sigma={x=0.6,prices=0.3}",
    "dgp.demographics.income=normal(first(normal(0, 1), t), 0.5)",
    "dgp.pi={'x.income'=0.3}",
    "dgp.integration={rule='halton',size=30,shared=false}",
    "model.random=['x','prices']",
    "model.demographics=['income']",
    "model.start={'pi.x.income'=0}",
];
pub const FORMS: [&[&str]; 6] = [LOGIT, NESTED, NORMAL, TWO_NORMALS, LOGNORMAL, PROBIT];
pub const RICHER_FORMS: [&[&str]; 2] = [NESTED_NORMAL, DEMOGRAPHICS];

pub fn study(form: &[&str], more: &[&str]) -> Study {
    form.iter().chain(more).fold(Study::parse("test", BASE).unwrap(), |study, setting| study.set(setting).unwrap())
}

pub fn fit(study: &Study, data: &Dataset, method: &str) -> Vec<Estimate> {
    study.estimate(data, &[method.to_string()]).unwrap().remove(0).fit.estimates
}

#[track_caller]
pub fn row<'a>(rows: &'a [Estimate], parameter: &str) -> &'a Estimate {
    rows.iter().find(|row| row.parameter == parameter).unwrap()
}

#[track_caller]
pub fn estimate(rows: &[Estimate], parameter: &str) -> f64 {
    row(rows, parameter).estimate.unwrap_or_else(|| panic!("{rows:?}"))
}

/// The data with only these rows, in this order.
pub fn rearranged(data: &Dataset, order: &[usize]) -> Dataset {
    let mut moved = data.clone();
    moved.table = Table::new(order.len());
    for name in data.table.names() {
        let values = data.table.numbers(name).unwrap();
        moved.table.insert(name, order.iter().map(|&row| values[row]).collect()).unwrap();
    }
    moved
}

/// Two fits have the same estimates and standard errors.
#[track_caller]
pub fn assert_agree(these: &[Estimate], those: &[Estimate], tolerance: f64) {
    assert_eq!(these.len(), those.len());
    for (a, b) in these.iter().zip(those) {
        assert!(a.status() == "ok" && b.status() == "ok" && a.se.is_some() == b.se.is_some(), "{a:?}\n{b:?}");
        for (x, y) in a.estimate.zip(b.estimate).into_iter().chain(a.se.zip(b.se)) {
            assert!((x - y).abs() <= tolerance * (1.0 + x.abs()), "{a:?}\n{b:?}");
        }
    }
}
