//! `moments = "binary"`: a binary outcome with normal random coefficients and an endogenous regressor.

use std::fmt;
use std::sync::OnceLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::hypotheses::{Hypotheses, Span, spaced};
use super::{Model, Request};
use crate::config::{Keys, Settings};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::inequality::statistic::binary_counts::{Counted, PARAMETERS, TestSets, Theta};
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
    sets: TestSets,
    population: Option<Population>,
    /// F_β at each θ of the settings, and the identified set. They need no data, so the first replication's serve all.
    probabilities: Vec<OnceLock<Vec<f64>>>,
    identified: OnceLock<Vec<Estimate>>,
}

impl fmt::Debug for Binary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Binary").field(&self.outcome).field(&self.regressor).field(&self.sets).finish()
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
        for (key, name, least) in hypotheses.given() {
            if !PARAMETERS.contains(&name) {
                return Err(settings.locate(&key, Error::unknown("parameter", name, PARAMETERS)));
            }
            if name == "gamma1" && least <= 0.0 {
                return Err(settings.error(&key, "`gamma1` is a variance", "keep it above 0"));
            }
        }
        if let Some(name) = PARAMETERS.iter().find(|name| hypotheses.value(0, name).is_none()) {
            return Err(settings.error(
                "",
                format!("`{name}` has no value"),
                "give it one in `fixed`, `test` or `grid`",
            ));
        }
        Ok(Self {
            outcome: settings.formula("outcome", &config.outcome)?,
            regressor: settings.formula("regressor", &config.regressor)?,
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
        true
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
        let at = |point: usize| {
            let theta = PARAMETERS.map(|name| hypotheses.value(point, name).unwrap_or(f64::NAN));
            let compute = || self.sets.probabilities(theta);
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
