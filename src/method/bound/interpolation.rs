//! δ(θ) by interpolation, for a single nonlinear parameter.
//!
//! δ belongs to a market, so one interpolant serves every resample of markets.

use std::sync::OnceLock;

use super::criterion::InverseDemand;
use crate::demand::{Inversion, MeanUtilities};
use crate::model::Search;
use crate::numeric::chebyshev::Chebyshev;
use crate::outcome::Failure;

/// The largest error in δ at the points where a panel is checked.
const TOLERANCE: f64 = 1e-7;
const SIZES: [usize; 3] = [12, 20, 32];
/// The width of a panel, in units of the parameter's scale.
const WIDTH: f64 = 0.6;
const PANELS_A_SIDE: usize = 8;

/// Interpolants on adjoining intervals around the estimate, each built when it is first needed.
pub(super) struct Panels<'a> {
    exact: &'a Inversion<'a>,
    search: &'a Search,
    center: f64,
    /// `None` inside marks a panel that failed its check.
    panels: Vec<OnceLock<Option<Chebyshev>>>,
}

impl<'a> Panels<'a> {
    /// With `enabled` off, or with several free parameters, every δ is exact.
    pub fn new(exact: &'a Inversion<'a>, search: &'a Search, estimate: &[f64], enabled: bool) -> Self {
        let count = if enabled && estimate.len() == 1 { 2 * PANELS_A_SIDE + 1 } else { 0 };
        Self {
            exact,
            search,
            center: estimate.first().copied().unwrap_or_default(),
            panels: (0..count).map(|_| OnceLock::new()).collect(),
        }
    }

    fn covering(&self, value: f64) -> Option<&Chebyshev> {
        let variable = self.search.variables.first()?;
        let width = WIDTH * variable.scale;
        let offset = ((value - self.center) / width).round();
        let panel = self.panels.get(usize::try_from(offset as i64 + PANELS_A_SIDE as i64).ok()?)?;
        let middle = self.center + offset * width;
        panel.get_or_init(|| self.build([middle - width / 2.0, middle + width / 2.0])).as_ref()
    }

    fn build(&self, [from, to]: [f64; 2]) -> Option<Chebyshev> {
        let mut inversion = self.exact.fork();
        let mut exact =
            |value: f64| inversion.at(&self.search.theta(&[value])).map(|utilities| utilities.values.clone());
        // An end is where the error is largest, and no node lies there.
        let checks = [from, from + 0.47 * (to - from), to].map(|value| Some((value, exact(value).ok()?)));
        let checks: Vec<(f64, Vec<f64>)> = checks.into_iter().collect::<Option<_>>()?;
        let (mut values, mut slopes) = (Vec::new(), Vec::new());
        let mut passes = |interpolant: &Chebyshev| {
            checks.iter().all(|(at, expected)| {
                interpolant.evaluate(*at, &mut values, &mut slopes);
                values.iter().zip(expected).all(|(a, b)| (a - b).abs() <= TOLERANCE)
            })
        };
        SIZES
            .iter()
            .filter_map(|&size| Chebyshev::fit([from, to], size, checks[0].1.len(), &mut exact).ok())
            .find(|fitted| passes(fitted))
    }

    /// The inverse demand for one resample.
    pub fn reader(&'a self) -> Reader<'a> {
        Reader { panels: self, interpolated: MeanUtilities::default(), exact: None }
    }
}

pub(super) struct Reader<'a> {
    panels: &'a Panels<'a>,
    interpolated: MeanUtilities,
    /// Each resample has its own, so that no result depends on the order of the resamples.
    exact: Option<Inversion<'a>>,
}

impl InverseDemand for Reader<'_> {
    fn at(&mut self, theta: &[f64]) -> Result<&MeanUtilities, Failure> {
        let index = self.panels.search.indices.first().copied();
        let Some((index, interpolant)) = index.and_then(|index| Some((index, self.panels.covering(theta[index])?)))
        else {
            return self.exact.get_or_insert_with(|| self.panels.exact.fork()).at(theta);
        };
        let MeanUtilities { values, jacobian } = &mut self.interpolated;
        jacobian.resize_with(theta.len(), Vec::new);
        interpolant.evaluate(theta[index], values, &mut jacobian[index]);
        Ok(&self.interpolated)
    }
}
