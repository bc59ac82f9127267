//! Wald tests of restrictions on the parameters and on what follows from them.

use indexmap::IndexMap;
use nalgebra::{DMatrix, DVector};
use schemars::JsonSchema;
use serde::Deserialize;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::Covariance;
use crate::config::{Keys, Settings};
use crate::data::Table;
use crate::error::Result;
use crate::failure::Failure;
use crate::formula::Formula;
use crate::numeric::linear::Semidefinite;
use crate::traits::Estimate;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Named tests, each of one or more equations in the reported parameters, such as `"beta.x = 2 * beta.w"`.
    wald: IndexMap<String, Vec<String>>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

/// A parameter, or a function of the parameters.
pub(super) struct Quantity {
    pub name: String,
    pub value: Result<f64, Failure>,
    /// By the estimated parameters.
    pub gradient: Option<Vec<f64>>,
}

impl Quantity {
    pub fn failed(name: String, failure: &Failure) -> Self {
        Self { name, value: Err(failure.clone()), gradient: None }
    }
}

pub(super) struct WaldTest {
    pub name: String,
    /// The two sides of each equation.
    equations: Vec<[Formula; 2]>,
    level: f64,
}

fn no_variance(detail: impl Into<String>) -> Failure {
    Failure::new("no_variance", detail)
}

impl WaldTest {
    /// The equations may name any of `quantities`. A test's size is 1 − `level`.
    pub fn read(settings: &Settings, quantities: &[String], level: f64) -> Result<Vec<Self>> {
        let Config { wald } = settings.read()?;
        let test = |(name, texts): (&String, &Vec<String>)| {
            let key = format!("wald.{name}");
            let refusal = |cause: String| settings.error(&key, cause, "write, for example, \"beta.x = 2 * beta.w\"");
            let equation = |text: &String| {
                let (left, right) = sides(text).ok_or_else(|| refusal(format!("`{text}` is not one equation")))?;
                let side = |text: &str| match quantities.iter().find(|name| *name == text.trim()) {
                    Some(name) => Ok(Formula::column(name)),
                    None => settings.compile(&key, text, quantities, false),
                };
                let sides = [side(left)?, side(right)?];
                match sides.iter().all(|side| side.columns().is_empty()) {
                    true => Err(refusal(format!("`{text}` names no parameter"))),
                    false => Ok(sides),
                }
            };
            if texts.is_empty() {
                return Err(refusal("there is no equation".to_string()));
            }
            Ok(Self { equations: texts.iter().map(equation).collect::<Result<_>>()?, name: key.clone(), level })
        };
        wald.iter().map(test).collect()
    }

    pub fn row(&self, quantities: &[Quantity], covariance: Option<&Covariance>) -> Estimate {
        let found = covariance.ok_or_else(|| no_variance("the estimates have no covariance, so there is no Wald test"));
        let freedom = self.equations.len() as f64;
        match (found.and_then(|covariance| self.statistic(quantities, covariance)), ChiSquared::new(freedom)) {
            (Ok(statistic), Ok(limit)) if statistic.is_finite() => {
                let mut row = Estimate::new(&self.name).with("p_value", limit.sf(statistic)).with("wald_df", freedom);
                row.statistic = Some(statistic);
                row.critical = Some(limit.inverse_cdf(self.level));
                row
            }
            (found, _) => {
                let failure = found.err().unwrap_or_else(|| no_variance("the Wald statistic is not finite"));
                Estimate::failed(&self.name, failure)
            }
        }
    }

    /// r′(R V R′)⁻¹r, where r has the gaps between the sides and R their derivatives.
    fn statistic(&self, quantities: &[Quantity], covariance: &Covariance) -> Result<f64, Failure> {
        let mut gaps = Vec::new();
        let mut slopes = Vec::new();
        for equation in &self.equations {
            let [left, right] = equation.each_ref().map(|side| linearised(side, quantities, covariance));
            let (left, right) = (left?, right?);
            gaps.push(left.0 - right.0);
            slopes.push(left.1 - right.1);
        }
        let slopes = DMatrix::from_columns(&slopes);
        let variance = Semidefinite::new(slopes.tr_mul(&(&covariance.matrix * &slopes)));
        if !variance.is_regular() {
            let cause = "an equation follows from the others, or does not move with the estimates";
            return Err(no_variance(format!("`{}`: {cause}", self.name)));
        }
        variance.whiten(&mut gaps);
        Ok(gaps.iter().map(|gap| gap * gap).sum())
    }
}

/// The two sides of `=` or `==`, outside backquotes.
fn sides(text: &str) -> Option<(&str, &str)> {
    let is_outside = |&place: &usize| text[..place].matches('`').count().is_multiple_of(2);
    let places: Vec<usize> = text.match_indices('=').map(|(place, _)| place).filter(is_outside).collect();
    let (first, last) = (*places.first()?, *places.last()?);
    (last <= first + 1 && !text[..first].ends_with(['<', '>', '!'])).then(|| (&text[..first], &text[last + 1..]))
}

/// A formula's value, and its gradient by the estimates that have a variance.
fn linearised(
    side: &Formula,
    quantities: &[Quantity],
    covariance: &Covariance,
) -> Result<(f64, DVector<f64>), Failure> {
    let mut names = side.columns();
    names.sort_unstable();
    names.dedup();

    // Row 0 has the estimates. Two further rows move each quantity a little, in proportion to its standard error.
    let mut table = Table::new(1 + 2 * names.len());
    let mut moves = Vec::new();
    for (i, &name) in names.iter().enumerate() {
        let lacking = || no_variance(format!("`{name}` has no standard error, so there is no Wald test of it"));
        let quantity = quantities.iter().find(|quantity| quantity.name == name).ok_or_else(lacking)?;
        let value = quantity.value.clone()?;
        let gradient = quantity.gradient.as_ref().ok_or_else(lacking)?;
        if covariance.sets.iter().any(|&k| gradient[k] != 0.0) {
            return Err(no_variance(format!("`{name}` is estimated as a set, so there is no Wald test of it")));
        }
        let slopes = covariance.places.iter().map(|&k| gradient.get(k).copied().unwrap_or(0.0));
        let gradient = DVector::from_iterator(covariance.places.len(), slopes);
        let se = gradient.dot(&(&covariance.matrix * &gradient)).sqrt();
        if se == 0.0 || se.is_nan() {
            return Err(lacking());
        }
        let step = f64::max(1e-4 * se, 1e-7 * value.abs());
        let mut values = vec![value; table.rows()];
        values[1 + 2 * i] += step;
        values[2 + 2 * i] -= step;
        table.insert(name, values)?;
        moves.push(gradient / (2.0 * step));
    }
    let undefined = |_| Failure::new("not_finite", format!("`{}` has no value at the estimates", side.name()));
    let values = side.values(&table).map_err(undefined)?;
    let mut gradient = DVector::zeros(covariance.places.len());
    for (i, along) in moves.into_iter().enumerate() {
        gradient += along * (values[1 + 2 * i] - values[2 + 2 * i]);
    }
    Ok((values[0], gradient))
}
