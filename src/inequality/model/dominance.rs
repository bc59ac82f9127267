//! `moments = "dominance"`: each outcome stochastically dominates the next.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::hypotheses::Hypotheses;
use super::samples::Samples;
use super::{FUNCTIONS, Model, Request, TAUS};
use crate::config::{Keys, Settings};
use crate::error::Result;
use crate::formula::Formula;
use crate::inequality::statistic::dominance_counts::{Counted, values};
use crate::inequality::statistic::{Listed, Moments, Shape};
use crate::numeric::sample;

const ORDER: u32 = 20;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Two or more columns or formulas, the dominant one first. With `sample`, just one.
    outcomes: Vec<String>,
    /// The column or formula that says which of several separate samples a row is from.
    sample: Option<String>,
    /// The values of `sample` to compare, the dominant one first.
    #[serde(default)]
    samples: Vec<String>,
    /// The order of dominance: s in (2.4). 1 by default.
    order: Option<u32>,
    /// N_τ, the number of thresholds for dominance. 25 by default.
    tau_points: Option<usize>,
    /// Where the thresholds lie. At quantiles by default.
    #[serde(default)]
    tau_spacing: Spacing,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Spacing {
    /// The quantiles k/(N_τ + 1) of the pooled outcomes.
    #[default]
    Quantile,
    /// From the least outcome to the greatest.
    Even,
}

#[derive(Debug)]
pub(super) struct Dominance {
    outcomes: Vec<Formula>,
    samples: Option<Samples>,
    order: u32,
    taus: usize,
    spacing: Spacing,
}

impl Dominance {
    pub fn read(settings: &Settings, hypotheses: &Hypotheses) -> Result<Self> {
        let config: Config = settings.read()?;
        if let Some((key, ..)) = hypotheses.given().next() {
            return Err(settings.error(&key, "dominance has no parameters", "remove this setting"));
        }
        let outcomes = settings.formulas("outcomes", &config.outcomes)?;
        if config.sample.is_none() && !config.samples.is_empty() {
            return Err(settings.error("samples", "no column tells the samples apart", "name it in `sample`"));
        }
        let samples = config.sample.map(|column| Samples::read(settings, &column, config.samples)).transpose()?;
        if samples.is_some() && outcomes.len() != 1 {
            return Err(settings.error("outcomes", "separate samples are compared in one outcome", "keep one"));
        }
        let count = samples.as_ref().map_or(outcomes.len(), |samples| samples.labels.len());
        if !(2..=FUNCTIONS + 1).contains(&count) {
            let cause = format!("dominance compares 2 to {} outcomes, not {count}", FUNCTIONS + 1);
            return Err(settings.error("outcomes", cause, "list them with the dominant one first"));
        }
        let fewest = if matches!(config.tau_spacing, Spacing::Even) { 3 } else { 1 };
        Ok(Self {
            outcomes,
            samples,
            order: settings.within("order", settings.or_default("order", config.order, 1), 1..=ORDER)?,
            taus: settings.within(
                "tau_points",
                settings.or_default("tau_points", config.tau_points, 25),
                fewest..=TAUS,
            )?,
            spacing: config.tau_spacing,
        })
    }

    fn grid(&self, outcomes: &[Vec<f64>]) -> Vec<f64> {
        let mut pooled = outcomes.concat();
        let sorted = sample::sort(&mut pooled);
        let last = sorted.len() - 1;
        let at = |k: usize| match self.spacing {
            // In whole numbers, or rounding could leave τ just short of an outcome that it should equal.
            Spacing::Quantile => {
                let below = (k + 1) * last / (self.taus + 1);
                let rest = (k + 1) * last % (self.taus + 1);
                sample::quantile(&sorted[below..=below + 1], rest as f64 / (self.taus + 1) as f64)
            }
            Spacing::Even if k + 1 == self.taus => sorted[last],
            Spacing::Even => sorted[0] + k as f64 * ((sorted[last] - sorted[0]) / (self.taus - 1) as f64),
        };
        (0..self.taus).map(at).collect()
    }

    /// The sum of the two variances, as in Section 7.1.2, to the power s - 1, which keeps every
    /// order free of the outcomes' units.
    fn scale(&self, pair: &[Vec<f64>]) -> f64 {
        let variance = if pair.iter().all(|values| values.iter().all(|&value| value == values[0])) {
            (pair[0][0] - pair[1][0]).powi(2)
        } else {
            let variances = [0, 1].map(|side| sample::covariance(&pair[side], &pair[side]));
            let rows = (pair[0].len() + pair[1].len()) as f64 / 2.0;
            (variances[0] + variances[1]) * (rows - 1.0) / rows
        };
        if variance > 0.0 { (1..self.order).map(|_| variance).product() } else { 1.0 }
    }

    fn evaluate_samples(&self, samples: &Samples, request: Request) -> Result<(Moments, Vec<f64>)> {
        let outcome = self.outcomes[0].values(request.table)?;
        let of_rows = samples.of_rows(request.table)?;
        let mut by_sample = vec![Vec::new(); samples.labels.len()];
        for (sample, &value) in of_rows.iter().zip(&outcome) {
            sample.iter().for_each(|&sample| by_sample[sample].push(value));
        }
        let values = samples.values(&of_rows, &outcome, &request.cells, &self.grid(&by_sample), self.order)?;
        let listed = Listed::new(request.cells, by_sample.len() - 1, values).with_products(request.products);
        Ok((Moments::Listed(listed), by_sample.windows(2).map(|pair| self.scale(pair)).collect()))
    }
}

impl Model for Dominance {
    fn shape(&self) -> Shape {
        let pairs = self.samples.as_ref().map_or(self.outcomes.len(), |samples| samples.labels.len()) - 1;
        Shape { points: 1, taus: self.taus, inequalities: pairs, functions: pairs }
    }

    fn can_count(&self) -> bool {
        self.order == 1 && self.samples.is_none()
    }

    fn evaluate(&self, request: Request) -> Result<(Moments, Vec<f64>)> {
        if let Some(samples) = &self.samples {
            return self.evaluate_samples(samples, request);
        }
        let outcomes: Vec<_> =
            self.outcomes.iter().map(|outcome| outcome.values(request.table)).collect::<Result<_>>()?;
        let taus = self.grid(&outcomes);
        let moments = if request.counted {
            Moments::Dominance(Counted::new(request.cells, &outcomes, &taus))
        } else {
            let listed = Listed::new(request.cells, outcomes.len() - 1, values(&outcomes, &taus, self.order));
            Moments::Listed(listed.with_products(request.products))
        };
        Ok((moments, outcomes.windows(2).map(|pair| self.scale(pair)).collect()))
    }
}
