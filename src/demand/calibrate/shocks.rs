//! The fixed effects, the spread of ξ and its correlation with the price, from sales that may be few or none.
//!
//! Inverting the shares would count the noise of small sales as ξ, and keeping only rows with sales would cut off its
//! lower tail. So ξ is a normal random effect in a Poisson model of each row's sales, fitted by maximum likelihood.
//! A row then counts as far as its sales show its ξ.

use super::posterior::Posterior;
use crate::data::Groups;
use crate::demand::market::{Demand, Inner, Inversion, Sales};
use crate::error::{Error, Result};
use crate::numeric::effects::weighted_regression;
use crate::numeric::kernels::{add_scaled, dot};
use crate::numeric::quadrature::Rule;
use crate::numeric::sample;

const NODES: usize = 15;
const MAX_ROUNDS: usize = 60;
const MAX_STEPS: usize = 30;
/// The fit has settled when no round moves a standard deviation or the mean utilities by more than this.
const TOLERANCE: f64 = 1e-3;
const LEAST_VARIANCE: f64 = 1e-6;
/// Exact shares are taken as sales among so many consumers that the smallest has this many.
const EXACT_SALES: f64 = 1e8;
/// The halves get spreads of their own if their variances differ by this many standard errors.
const DISTINCT: f64 = 3.0;

/// The data and the fitted model. Every column is in market order.
pub(super) struct Evidence<'a> {
    pub sales: &'a Sales,
    pub demand: &'a Demand,
    pub theta: &'a [f64],
    /// Each row's 1 − ρ: a rise in δ by this much raises the log of a small share by 1.
    pub scales: Vec<f64>,
    pub inner: Inner,
    /// The linear terms times their coefficients.
    pub explained: &'a [f64],
    pub effects: &'a [Groups],
    /// The standardised residual of the first stage.
    pub price_shock: Option<Vec<f64>>,
    pub is_parallel: bool,
}

pub(super) struct Shocks {
    /// Each row's sum of fixed effects. Without any, the mean of ξ.
    pub effect: Vec<f64>,
    pub sd: f64,
    /// The standard error of `sd`, roughly.
    pub sd_error: f64,
    pub correlation: f64,
    /// 1 for the half of the rows that should sell least, and otherwise 0.
    pub sells_little: Vec<f64>,
    /// The standard deviation in that half over `sd`, which is then that of the other half.
    pub ratio: Option<f64>,
    pub has_settled: bool,
}

/// The model as it is being fitted. Its rows fall in one or two classes, each with a spread of its own.
#[derive(Clone)]
struct State {
    classes: Groups,
    /// The expected ξ of each row, given its fixed effects and its price, with those effects.
    mean: Vec<f64>,
    /// By class: the slope of ξ on the price shock, the variance that is left, and the variance of its estimate.
    slopes: Vec<f64>,
    variances: Vec<f64>,
    doubts: Vec<f64>,
    /// The best guess of each row's choice probability.
    probabilities: Vec<f64>,
    /// Near that guess, the log of a row's expected sales is this plus (effects + ξ) / (1 − ρ).
    offsets: Vec<f64>,
    has_settled: bool,
}

/// The number sold in each row, and the number of consumers in its market.
struct Counts {
    sold: Vec<f64>,
    consumers: Vec<f64>,
}

impl Evidence<'_> {
    pub fn estimate(&self) -> Result<Shocks> {
        let counts = self.counts();
        let mut pooled = self.start(&counts)?;
        self.fit(&mut pooled, &counts)?;

        // Zeros depend on the spread among the rows that sell little, which may differ from the others'.
        let halves = self.halves(&pooled);
        let sells_little = halves.codes.iter().map(|&half| f64::from(half)).collect();
        let mut split = None;
        if halves.count() == 2 {
            let [slopes, variances] = [&pooled.slopes, &pooled.variances].map(|pooled| vec![pooled[0]; 2]);
            let mut state = State { classes: halves, slopes, variances, ..pooled.clone() };
            self.fit(&mut state, &counts)?;
            let gap = (state.variances[0] - state.variances[1]).abs();
            let is_distinct = gap > DISTINCT * (state.doubts[0] + state.doubts[1]).sqrt();
            split = Some(state).filter(|state| state.has_settled && is_distinct);
        }

        let state = split.as_ref().unwrap_or(&pooled);
        let sds: Vec<f64> = state.slopes.iter().zip(&state.variances).map(|(b, rest)| (b * b + rest).sqrt()).collect();
        let correlations: Vec<f64> = state.slopes.iter().zip(&sds).map(|(slope, sd)| slope / sd).collect();
        // A class counts as far as its sales show its ξ.
        let shown: Vec<f64> = state.variances.iter().zip(&state.doubts).map(|(v, doubt)| v * v / doubt).collect();
        Ok(Shocks {
            effect: self.without_price_shock(state),
            sd: sds[0],
            sd_error: (sds[0] * sds[0] + state.doubts[0].sqrt()).sqrt() - sds[0],
            correlation: dot(&correlations, &shown) / shown.iter().sum::<f64>(),
            sells_little,
            ratio: sds.get(1).map(|low| low / sds[0]),
            has_settled: state.has_settled,
        })
    }

    fn least_scale(&self) -> f64 {
        self.scales.iter().copied().fold(1.0, f64::min)
    }

    fn counts(&self) -> Counts {
        let Sales { markets, shares, .. } = self.sales;
        let exact = EXACT_SALES / shares.iter().copied().fold(1.0, f64::min);
        let sizes = self.sales.sizes().ok();
        let consumers = markets.map(|market, _| sizes.map_or(exact, |sizes| sizes[market]));
        let mut sold: Vec<f64> = shares.iter().zip(&consumers).map(|(share, size)| share * size).collect();
        // A group that never sells would have an effect of −∞, so it is given half a sale in all.
        for groups in self.effects {
            let totals = groups.spread(&groups.sums(sold.iter().copied()));
            let members = groups.spread(&groups.sizes());
            for i in (0..sold.len()).filter(|&i| totals[i] == 0.0) {
                sold[i] = 0.5 / members[i];
            }
        }
        Counts { sold, consumers }
    }

    /// Least squares on the mean utilities of the sales plus a half.
    fn start(&self, counts: &Counts) -> Result<State> {
        let rows = counts.sold.len();
        let guess: Vec<f64> = counts.sold.iter().map(|sold| sold + 0.5).collect();
        let mut state = State {
            classes: Groups::single(rows),
            mean: Vec::new(),
            slopes: vec![0.0],
            variances: Vec::new(),
            doubts: Vec::new(),
            probabilities: self.probabilities(&guess, counts)?,
            offsets: Vec::new(),
            has_settled: false,
        };
        state.mean = self.invert(&mut state, counts)?;
        let (residuals, _) = weighted_regression(&state.mean, &[], self.groupings(&state), &vec![1.0; rows]);
        add_scaled(&mut state.mean, -1.0, &residuals);
        state.variances = vec![(dot(&residuals, &residuals) / rows as f64).max(0.01)];
        Ok(state)
    }

    /// The choice probabilities that go with expected `sales`, beside the real number who bought nothing.
    fn probabilities(&self, sales: &[f64], counts: &Counts) -> Result<Vec<f64>> {
        let markets = &self.sales.markets;
        let outside = markets.outside_shares(&self.sales.shares)?;
        let inside: Vec<f64> = markets.ranges.iter().map(|range| sales[range.clone()].iter().sum()).collect();
        Ok(markets.map(|market, i| sales[i] / (inside[market] + outside[market] * counts.consumers[i])))
    }

    /// Renews the offsets, and gives each row's effects plus ξ at the state's probabilities.
    fn invert(&self, state: &mut State, counts: &Counts) -> Result<Vec<f64>> {
        let markets = &self.sales.markets;
        let mut inversion = Inversion::new(markets, self.demand, &state.probabilities, self.inner, self.is_parallel)?;
        let inverted = inversion.at(self.theta).map_err(|failure| Error::other(failure.detail))?;
        let mut rest = inverted.values.clone();
        add_scaled(&mut rest, -1.0, self.explained);
        let offset = |i: usize| libm::log(state.probabilities[i] * counts.consumers[i]) - rest[i] / self.scales[i];
        state.offsets = (0..rest.len()).map(offset).collect();
        Ok(rest)
    }

    /// The groups that have a mean of their own.
    fn groupings<'s>(&'s self, state: &'s State) -> &'s [Groups] {
        if self.effects.is_empty() { std::slice::from_ref(&state.classes) } else { self.effects }
    }

    fn fit(&self, state: &mut State, counts: &Counts) -> Result<()> {
        state.has_settled = false;
        let least_scale = self.least_scale();
        for _ in 0..MAX_ROUNDS {
            let readings = self.fit_means(state, counts);
            let mut largest_move = self.step_variances(state, &readings);

            // Rivals' shares enter each row's offset. Within a nest they feed back, so the step is damped.
            let targets = self.probabilities(&readings.sales, counts)?;
            for ((probability, target), &scale) in state.probabilities.iter_mut().zip(targets).zip(&self.scales) {
                *probability *= libm::pow(target / *probability, scale);
            }
            let mut change = state.offsets.clone();
            self.invert(state, counts)?;
            add_scaled(&mut change, -1.0, &state.offsets);
            largest_move = largest_move.max(least_scale * (dot(&change, &change) / change.len() as f64).sqrt());
            if largest_move < TOLERANCE {
                state.has_settled = true;
                break;
            }
        }
        Ok(())
    }

    /// Newton's method for the fixed effects and the slopes, at the state's variances.
    fn fit_means(&self, state: &mut State, counts: &Counts) -> Readings {
        let in_class = |shock: &Vec<f64>, class: u32| {
            shock
                .iter()
                .zip(&state.classes.codes)
                .map(|(shock, &own)| if own == class { *shock } else { 0.0 })
                .collect()
        };
        let classes = 0..state.classes.count() as u32;
        let columns: Vec<Vec<f64>> =
            classes.filter_map(|class| Some(in_class(self.price_shock.as_ref()?, class))).collect();
        let mut readings = self.read(state, counts);
        for _ in 0..MAX_STEPS {
            let mut step: Vec<f64> = readings.scores.iter().zip(&readings.weights).map(|(s, w)| s / w).collect();
            let (residuals, slopes) = weighted_regression(&step, &columns, self.groupings(state), &readings.weights);
            add_scaled(&mut step, -1.0, &residuals);
            // The likelihood is flat far below a group's sales, where a whole step would overshoot.
            let length = (2.0 * self.least_scale() / sample::largest_magnitude(&step)).min(1.0);
            let gain = dot(&step, &readings.scores);
            if gain < 1e-3 {
                break;
            }
            add_scaled(&mut state.mean, length, &step);
            state.slopes.iter_mut().zip(slopes).for_each(|(slope, change)| *slope += length * change);
            readings = self.read(state, counts);
        }
        readings
    }

    fn read(&self, state: &State, counts: &Counts) -> Readings {
        let rule = Rule::gauss_hermite(NODES);
        let mut readings = Readings::default();
        for (i, &class) in state.classes.codes.iter().enumerate() {
            let scale = self.scales[i];
            let variance = state.variances[class as usize];
            let prior = state.offsets[i] + state.mean[i] / scale;
            let posterior = Posterior::new(counts.sold[i], prior, variance / (scale * scale), &rule);
            let learnt = 1.0 - posterior.variance * scale * scale / variance;
            readings.scores.push(scale * (posterior.mean - prior) / variance);
            readings.weights.push((learnt / variance).max(1e-12));
            readings.sales.push(posterior.sales.max(1e-100));
        }
        readings
    }

    /// One scoring step for each variance. It returns the largest change in a standard deviation.
    fn step_variances(&self, state: &mut State, readings: &Readings) -> f64 {
        let Readings { scores, weights, .. } = readings;
        // A row's share in its own fixed effects shrinks its residual, as in restricted maximum likelihood.
        let mut free = vec![1.0; weights.len()];
        for groups in self.groupings(state) {
            let totals = groups.spread(&groups.sums(weights.iter().copied()));
            (0..free.len()).for_each(|i| free[i] *= 1.0 - weights[i] / totals[i]);
        }
        let rows = || 0..weights.len();
        let slopes = state.classes.sums(rows().map(|i| scores[i] * scores[i] - weights[i] * free[i]));
        let information = state.classes.sums(rows().map(|i| weights[i] * weights[i] * free[i]));
        state.doubts = information.iter().map(|information| 2.0 / information.max(1e-12)).collect();
        let mut largest_move: f64 = 0.0;
        for ((variance, slope), doubt) in state.variances.iter_mut().zip(slopes).zip(&state.doubts) {
            let before = *variance;
            *variance = (before + slope * doubt / 2.0).clamp(before / 4.0, 2.0 * before).max(LEAST_VARIANCE);
            largest_move = largest_move.max((variance.sqrt() - before.sqrt()).abs());
        }
        largest_move
    }

    fn without_price_shock(&self, state: &State) -> Vec<f64> {
        let slopes = state.classes.spread(&state.slopes);
        let of_price = |i: usize| self.price_shock.as_ref().map_or(0.0, |shock| slopes[i] * shock[i]);
        (0..slopes.len()).map(|i| state.mean[i] - of_price(i)).collect()
    }

    /// Class 1 holds the rows that should sell least, whatever their own ξ and price shock. With fixed effects, a
    /// group of the first kind stays together.
    fn halves(&self, state: &State) -> Groups {
        let in_logs = |i: usize| state.offsets[i] + state.mean[i] / self.scales[i];
        let mut expected: Vec<f64> = (0..state.mean.len()).map(in_logs).collect();
        if let Some(shock) = self.price_shock.as_ref().filter(|shock| dot(shock, shock) > 0.0) {
            let slope = sample::covariance(&expected, shock) / sample::covariance(shock, shock);
            add_scaled(&mut expected, -slope, shock);
        }
        if let Some(groups) = self.effects.first() {
            let sums = groups.sums(expected.iter().copied());
            expected = groups.spread(&sums.iter().zip(groups.sizes()).map(|(sum, n)| sum / n).collect::<Vec<_>>());
        }
        let median = sample::quantile(sample::sort(&mut expected.clone()), 0.5);
        Groups::of_numbers(&expected.iter().map(|&value| f64::from(value < median)).collect::<Vec<_>>())
    }
}

/// For each row: the slope of its log likelihood in its mean, the curvature, and its expected sales given the real.
#[derive(Default)]
struct Readings {
    scores: Vec<f64>,
    weights: Vec<f64>,
    sales: Vec<f64>,
}
