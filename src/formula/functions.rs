//! The operators and functions of the formula language.

use super::distributions::DISTRIBUTIONS;
use super::order::ORDERS;
use super::rivals::COMPARISONS;
use crate::numeric::{normal, sample};
use crate::random::Rng;

#[derive(Debug)]
pub(super) struct Function {
    pub name: &'static str,
    /// The arguments as a user writes them. A closing `...` lets the list go on.
    pub arguments: &'static str,
    pub body: Body,
}

#[derive(Debug)]
pub(super) enum Body {
    Pure(fn(&[f64]) -> f64),
    /// Gives `None` for arguments out of range.
    Draw(fn(&[f64], &mut Rng) -> Option<f64>),
}

impl Function {
    pub fn accepts(&self, count: usize) -> bool {
        let listed = self.arguments.split(',').count();
        if self.arguments.ends_with("...") { count + 1 >= listed } else { count == listed }
    }
}

/// A summary of a column, or of each group of its rows.
#[derive(Debug)]
pub(super) struct Aggregate {
    pub name: &'static str,
    pub body: fn(&mut [f64]) -> f64,
}

pub(super) static AGGREGATES: [Aggregate; 6] = [
    Aggregate { name: "sum", body: |values| values.iter().sum() },
    Aggregate { name: "mean", body: |values| sample::mean(values) },
    Aggregate { name: "sd", body: |values| sample::sd(values) },
    Aggregate { name: "median", body: |values| sample::quantile(sample::sort(values), 0.5) },
    Aggregate { name: "count", body: |values| values.len() as f64 },
    Aggregate { name: "first", body: |values| values[0] },
];

const fn pure(name: &'static str, arguments: &'static str, body: fn(&[f64]) -> f64) -> Function {
    Function { name, arguments, body: Body::Pure(body) }
}

/// `result`, unless an argument is undefined: a comparison must not turn `log(-1)` into a plain 0.
fn defined(arguments: &[f64], result: impl Into<f64>) -> f64 {
    if arguments.iter().any(|value| value.is_nan()) { f64::NAN } else { result.into() }
}

// `libm` gives the same bits on every platform, which the system's library does not.
static PURE: [Function; 33] = [
    pure("+", "x, y", |a| a[0] + a[1]),
    pure("-", "x, y", |a| a[0] - a[1]),
    pure("*", "x, y", |a| a[0] * a[1]),
    pure("/", "x, y", |a| a[0] / a[1]),
    pure("%", "x, y", |a| a[0].rem_euclid(a[1])),
    pure("^", "x, y", |a| power(a[0], a[1])),
    pure("<", "x, y", |a| defined(a, a[0] < a[1])),
    pure("<=", "x, y", |a| defined(a, a[0] <= a[1])),
    pure(">", "x, y", |a| defined(a, a[0] > a[1])),
    pure(">=", "x, y", |a| defined(a, a[0] >= a[1])),
    pure("==", "x, y", |a| defined(a, a[0] == a[1])),
    pure("!=", "x, y", |a| defined(a, a[0] != a[1])),
    pure("&", "x, y", |a| if a[0] == 0.0 { 0.0 } else { defined(a, a[1] != 0.0) }),
    pure("|", "x, y", |a| if a[0].abs() > 0.0 { 1.0 } else { defined(a, a[1] != 0.0) }),
    pure("if", "condition, then, otherwise", |a| defined(&a[..1], if a[0] != 0.0 { a[1] } else { a[2] })),
    pure("min", "x, y, ...", |a| defined(a, a.iter().copied().fold(f64::INFINITY, f64::min))),
    pure("max", "x, y, ...", |a| defined(a, a.iter().copied().fold(f64::NEG_INFINITY, f64::max))),
    pure("abs", "x", |a| a[0].abs()),
    pure("sign", "x", |a| if a[0] == 0.0 { 0.0 } else { a[0].signum() }),
    pure("sqrt", "x", |a| a[0].sqrt()),
    pure("exp", "x", |a| libm::exp(a[0])),
    pure("log", "x", |a| libm::log(a[0])),
    pure("log10", "x", |a| libm::log10(a[0])),
    pure("floor", "x", |a| a[0].floor()),
    pure("ceil", "x", |a| a[0].ceil()),
    pure("round", "x", |a| a[0].round()),
    pure("sin", "x", |a| libm::sin(a[0])),
    pure("cos", "x", |a| libm::cos(a[0])),
    pure("tan", "x", |a| libm::tan(a[0])),
    pure("atan", "x", |a| libm::atan(a[0])),
    pure("logistic", "x", |a| 1.0 / (1.0 + libm::exp(-a[0]))),
    pure("normal_cdf", "x", |a| normal::cdf(a[0])),
    pure("normal_quantile", "p", |a| normal::quantile(a[0])),
];

/// Squares and cubes are the usual instruments, and `pow` is many times slower than a product.
fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 {
        base * base
    } else if exponent == 3.0 {
        base * base * base
    } else {
        libm::pow(base, exponent)
    }
}

pub(super) fn all() -> impl Iterator<Item = &'static Function> {
    DISTRIBUTIONS.iter().chain(&PURE)
}

/// The names that a user can call.
pub(super) fn names() -> impl Iterator<Item = &'static str> {
    let functions = all().map(|function| function.name).filter(|name| name.starts_with(char::is_alphabetic));
    let functions = functions.chain(ORDERS.map(|(name, _)| name));
    functions.chain(AGGREGATES.iter().map(|aggregate| aggregate.name)).chain(COMPARISONS.iter().map(|sum| sum.name))
}
