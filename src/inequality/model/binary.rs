//! `moments = "binary"`: a binary outcome with normal random coefficients and an endogenous regressor.

use std::fmt;
use std::sync::OnceLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::hypotheses::{Hypotheses, Span, spaced};
use super::{Model, Request};
use crate::config::{Keys, Settings};
use crate::data::Groups;
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::inequality::statistic::binary_counts::{Counted, FURTHER_PARAMETERS, PARAMETERS, TestSets, Theta};
use crate::inequality::statistic::identified::IdentifiedSet;
use crate::inequality::statistic::{Listed, Moments, Shape};
use crate::traits::Estimate;

const ANGLES: usize = 100;
const INSTRUMENT_POINTS: usize = 1000;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Y₁ of the binary model, which is 0 or 1.
    outcome: String,
    /// Y₂ of the binary model.
    regressor: String,
    /// X₁ of the binary model: an exogenous regressor with a random coefficient of its own.
    exogenous: Option<String>,
    /// N_τ₂: the angles from 0 to 2π, both included. 15 by default.
    tau_points: Option<usize>,
    /// The design whose identified set is to be reported.
    population: Option<PopulationConfig>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Deserialize, JsonSchema)]
struct PopulationConfig {
    /// The true [α₀, α₁, γ₀, γ₁].
    theta: Theta,
    /// δ in (8.8).
    delta: [f64; 4],
    /// Where the inequalities are imposed. By default 20 points from -4 to 4, as in footnote 12.
    instrument: Option<Span>,
}

struct Population {
    theta: Theta,
    delta: [f64; 4],
    instruments: Vec<f64>,
}

pub(super) struct Binary {
    outcome: Formula,
    regressor: Formula,
    exogenous: Option<Formula>,
    sets: TestSets,
    population: Option<Population>,
    /// F_β at each θ of the settings, and the identified set. They need no data, so the first replication's serve all.
    probabilities: Vec<OnceLock<Vec<f64>>>,
    identified: OnceLock<Vec<Estimate>>,
}

impl fmt::Debug for Binary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Binary")
            .field(&self.outcome)
            .field(&self.regressor)
            .field(&self.exogenous)
            .field(&self.sets)
            .finish()
    }
}

impl Population {
    fn read(settings: &Settings, PopulationConfig { theta, delta, instrument }: PopulationConfig) -> Result<Self> {
        if !(theta.iter().chain(&delta).all(|value| value.abs() < 1e6) && theta[3] > 0.0 && delta[3] != 0.0) {
            let fix = "keep every value below 1e6 in size, gamma1 above 0, and the last of `delta` away from 0";
            return Err(settings.error("population", "this population is degenerate", fix));
        }
        let span = instrument.unwrap_or((-4.0, 4.0, 20));
        Ok(Self { theta, delta, instruments: spaced(settings, "population.instrument", span, INSTRUMENT_POINTS)? })
    }
}

impl Binary {
    pub fn read(settings: &Settings, hypotheses: &Hypotheses) -> Result<Self> {
        let config: Config = settings.read()?;
        let mut parameters = PARAMETERS.to_vec();
        if config.exogenous.is_some() {
            parameters.extend(FURTHER_PARAMETERS);
            if config.population.is_some() {
                return Err(settings.error("population", "that design has no `exogenous` regressor", "remove one key"));
            }
        }
        for (key, name, least) in hypotheses.given() {
            if !parameters.contains(&name) {
                return Err(settings.locate(&key, Error::unknown("parameter", name, parameters)));
            }
            if name == "gamma4" && least < 0.0 {
                return Err(settings.error(&key, "`gamma4` is a variance", "keep it at 0 or above"));
            }
            if name == "gamma1" && least <= 0.0 {
                return Err(settings.error(&key, "`gamma1` is a variance", "keep it above 0"));
            }
        }
        if let Some(name) = parameters.iter().find(|name| hypotheses.value(0, name).is_none()) {
            return Err(settings.error(
                "",
                format!("`{name}` has no value"),
                "give it one in `fixed`, `test` or `grid`",
            ));
        }
        Ok(Self {
            outcome: settings.formula("outcome", &config.outcome)?,
            regressor: settings.formula("regressor", &config.regressor)?,
            exogenous: config.exogenous.map(|text| settings.formula("exogenous", &text)).transpose()?,
            sets: TestSets::new(settings.within(
                "tau_points",
                settings.or_default("tau_points", config.tau_points, 15),
                4..=ANGLES,
            )?),
            population: config.population.map(|config| Population::read(settings, config)).transpose()?,
            probabilities: vec![OnceLock::new(); hypotheses.len()],
            identified: OnceLock::new(),
        })
    }
}

impl Model for Binary {
    fn shape(&self) -> Shape {
        Shape { points: 1, taus: self.sets.len(), inequalities: 1, functions: 1 }
    }

    fn can_count(&self) -> bool {
        self.exogenous.is_none()
    }

    fn evaluate(&self, request: Request) -> Result<(Moments, Vec<f64>)> {
        let Request { table, cells, hypotheses, points, counted, .. } = request;
        let outcomes = self.outcome.values(table)?;
        let regressors = self.regressor.values(table)?;
        if let Some(row) = outcomes.iter().position(|&outcome| outcome != 0.0 && outcome != 1.0) {
            let cause = format!("the outcome is {}, not 0 or 1", outcomes[row]);
            return Err(table.error(row, self.outcome.name(), cause).hint("recode it, as in `outcome = \"y > 0\"`"));
        }
        let places: Vec<usize> = outcomes.iter().zip(regressors).map(|(&y, x)| self.sets.place(y == 1.0, x)).collect();
        if points.clone().any(|point| hypotheses.value(point, "gamma1").is_some_and(|variance| variance <= 0.0)) {
            return Err(Error::input("`gamma1` is a variance").hint("keep it above 0"));
        }
        let read = |point: usize, names: [&str; 4]| names.map(|name| hypotheses.value(point, name).unwrap_or(f64::NAN));
        if let Some(exogenous) = &self.exogenous {
            // Given X₁ the model is the same one with another intercept, so each value of X₁ has its own F_β.
            let [theta, further] = [PARAMETERS, FURTHER_PARAMETERS].map(|names| read(points.start, names));
            let values = exogenous.values(table)?;
            let groups = Groups::of_numbers(&values);
            let of_group = |rows: &Vec<usize>| self.sets.probabilities_given(theta, further, values[rows[0]]);
            let by_group: Vec<Vec<f64>> = groups.members().iter().map(of_group).collect();
            let moments = self.sets.values_by_row(|set, row| by_group[groups.codes[row] as usize][set], &places);
            return Ok((Moments::Listed(Listed::new(cells, 1, moments)), vec![1.0]));
        }
        let at = |point: usize| {
            let compute = || self.sets.probabilities(read(point, PARAMETERS));
            if hypotheses.key.is_empty() { self.probabilities[point].get_or_init(compute).clone() } else { compute() }
        };
        let moments = if counted {
            Moments::Binary(Counted::new(cells, self.sets.clone(), points.map(at).collect(), &places))
        } else {
            Moments::Listed(Listed::new(cells, 1, self.sets.values(&at(points.start), &places)))
        };
        Ok((moments, vec![1.0]))
    }

    fn facts(&self) -> Vec<Estimate> {
        let Some(Population { theta, delta, instruments }) = &self.population else { return Vec::new() };
        let rows = || {
            let set = IdentifiedSet::new(&self.sets, *theta, *delta, instruments);
            let row = |(i, name): (usize, &&str)| {
                let [lower, upper] = set.ends(i).map(Some);
                Estimate { lower, upper, ..Estimate::new(format!("identified.{name}")) }
            };
            PARAMETERS.iter().enumerate().map(row).collect()
        };
        self.identified.get_or_init(rows).clone()
    }
}
