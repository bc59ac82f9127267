//! δ(θ) for the criterion: exactly, or by interpolation in a lone nonlinear parameter.
//!
//! δ belongs to a market, so one interpolant serves every resample of markets.

use std::sync::OnceLock;

use super::Problem;
use crate::demand::market::{Demand, Inversion, MeanUtilities};
use crate::error::Result;
use crate::failure::Failure;
use crate::numeric::chebyshev::Chebyshev;

/// The largest error in δ at the points where a panel is checked.
const TOLERANCE: f64 = 1e-7;
const SIZES: [usize; 3] = [12, 20, 32];
/// The width of a panel, in units of the parameter's scale.
const WIDTH: f64 = 0.7;
const PANELS_A_SIDE: usize = 32;

pub(super) trait InverseDemand {
    /// δ and its Jacobian at the free elements of θ. Where the mean elasticity is a·β + b in one
    /// coefficient β, a and b follow the last row. Outer bounds have their own terms in place of δ.
    fn at(&mut self, free: &[f64]) -> Result<&MeanUtilities, Failure>;
}

pub(super) struct Exact<'a> {
    problem: &'a Problem,
    inversion: Inversion<'a>,
    /// The coefficient that the mean elasticity is wanted in terms of.
    price_coefficient: Option<usize>,
    extended: MeanUtilities,
}

impl<'a> Exact<'a> {
    pub fn new(problem: &'a Problem, price_coefficient: Option<usize>, parallel: bool) -> Result<Self> {
        let inversion =
            Inversion::new(&problem.markets, &problem.demand, &problem.shifted.shares, problem.inner, parallel)?;
        Ok(Self { problem, inversion, price_coefficient, extended: MeanUtilities::default() })
    }

    pub fn fork(&self) -> Self {
        Self { inversion: self.inversion.fork(), extended: MeanUtilities::default(), ..*self }
    }

    /// A fork that inverts only the markets with some weight, and so gives no elasticity.
    pub fn among(&self, market_weights: &[f64]) -> Self {
        let inversion = self.inversion.among(|market| market_weights[market] != 0.0);
        Self { inversion, price_coefficient: None, extended: MeanUtilities::default(), ..*self }
    }

    /// Takes `mean_utility` as the first guess at `free`.
    pub fn start_from(&mut self, free: &[f64], mean_utility: &[f64]) {
        self.inversion.start_from(&self.problem.search.theta(free), mean_utility);
    }
}

impl InverseDemand for Exact<'_> {
    fn at(&mut self, free: &[f64]) -> Result<&MeanUtilities, Failure> {
        let Problem { markets, demand, search, linear, elasticities, .. } = self.problem;
        if let (Demand::Mixed(mixture), true) = (demand, self.problem.shifted.is_outer) {
            self.extended = mixture.outer_terms(markets, &search.theta(free))?;
            return Ok(&self.extended);
        }
        let utilities = self.inversion.at(&search.theta(free))?;
        let Some((k, elasticities)) = self.price_coefficient.zip(elasticities.as_ref()) else { return Ok(utilities) };
        let line = |values: &[f64], theta: &[f64]| {
            let mut beta = vec![0.0; linear.columns.len()];
            if let Some(weights) = &self.problem.group {
                let at_zero = elasticities.of_group(demand, markets, values, theta, &beta, weights);
                beta[k] = 1.0;
                return [elasticities.of_group(demand, markets, values, theta, &beta, weights) - at_zero, at_zero];
            }
            let fitted = elasticities.at(demand, markets, values, theta, &beta);
            [fitted.gradient[k], fitted.mean()]
        };
        self.extended.clone_from(utilities);
        self.extended.values.extend(line(&self.problem.for_elasticities(utilities).values, &search.theta(free)));
        for (&index, slopes) in search.indices.iter().zip(search.differentiate(utilities, free, line)) {
            self.extended.jacobian[index].extend(slopes);
        }
        Ok(&self.extended)
    }
}

/// Interpolants on adjoining intervals around an estimate, each built when it is first needed.
pub(super) struct Panels<'a> {
    exact: &'a Exact<'a>,
    center: f64,
    /// `None` inside marks a panel that failed its check.
    panels: Vec<OnceLock<Option<Chebyshev>>>,
}

impl<'a> Panels<'a> {
    /// With `enabled` off, or with several free parameters, every δ is exact.
    pub fn new(exact: &'a Exact<'a>, estimate: &[f64], enabled: bool) -> Self {
        let count = if enabled && estimate.len() == 1 { 2 * PANELS_A_SIDE + 1 } else { 0 };
        Self {
            exact,
            center: estimate.first().copied().unwrap_or_default(),
            panels: (0..count).map(|_| OnceLock::new()).collect(),
        }
    }

    fn covering(&self, value: f64) -> Option<&Chebyshev> {
        let variable = self.exact.problem.search.variables.first()?;
        let width = WIDTH * variable.scale;
        let offset = ((value - self.center) / width).round();
        let panel = self.panels.get(usize::try_from((offset + PANELS_A_SIDE as f64) as i64).ok()?)?;
        let middle = self.center + offset * width;
        let ends = [(middle - width / 2.0).max(variable.lower), (middle + width / 2.0).min(variable.upper)];
        panel.get_or_init(|| self.build(ends)).as_ref()
    }

    fn build(&self, ends: [f64; 2]) -> Option<Chebyshev> {
        let mut inverse = self.exact.fork();
        let exact = |value: f64| inverse.at(&[value]).ok().map(|utilities| utilities.values.clone());
        Chebyshev::checked(ends, &SIZES, TOLERANCE, exact)
    }

    /// The inverse demand for one resample.
    pub fn reader(&'a self) -> Reader<'a> {
        Reader { panels: self, interpolated: MeanUtilities::default(), exact: None, market_weights: None }
    }

    /// The same, for a resample that wants no elasticity. Markets with no weight in it are not inverted.
    pub fn reader_among(&'a self, market_weights: &'a [f64]) -> Reader<'a> {
        Reader { market_weights: Some(market_weights), ..self.reader() }
    }
}

pub(super) struct Reader<'a> {
    panels: &'a Panels<'a>,
    interpolated: MeanUtilities,
    /// Each resample has its own, so that no result depends on the order of the resamples.
    exact: Option<Exact<'a>>,
    market_weights: Option<&'a [f64]>,
}

impl InverseDemand for Reader<'_> {
    fn at(&mut self, free: &[f64]) -> Result<&MeanUtilities, Failure> {
        let Some(interpolant) = free.first().and_then(|&value| self.panels.covering(value)) else {
            let exact = self.panels.exact;
            let own = || self.market_weights.map_or_else(|| exact.fork(), |weights| exact.among(weights));
            return self.exact.get_or_insert_with(own).at(free);
        };
        let index = self.panels.exact.problem.search.indices[0];
        let MeanUtilities { values, jacobian } = &mut self.interpolated;
        jacobian.resize_with(index + 1, Vec::new);
        interpolant.evaluate(free[0], values, &mut jacobian[index]);
        Ok(&self.interpolated)
    }
}
