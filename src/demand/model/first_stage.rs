//! How strongly the excluded instruments move each endogenous term.

use nalgebra::{DMatrix, DVector};

use super::{InstrumentSpace, LinearPart, Model};
use crate::data::Table;
use crate::demand::market::Markets;
use crate::error::Result;
use crate::numeric::covariance::ErrorModel;
use crate::numeric::kernels::add_scaled;
use crate::numeric::linear::{Basis, Semidefinite, norm};
use crate::traits::{Context, Estimate};
use crate::warning::{WEAK_F, Warning};

/// The first stage of one endogenous term. An F is NaN if there are too few clusters to compute it.
pub(crate) struct FirstStage {
    /// The term, for messages.
    label: String,
    /// The parameter whose row gets the figures.
    parameter: String,
    /// The Wald statistic of the excluded instruments, over their number.
    pub f: f64,
    /// Sanderson and Windmeijer's (2016) F, of what the instruments move beyond the other endogenous terms.
    pub conditional_f: Option<f64>,
}

/// The first stage of every endogenous term.
pub(crate) struct FirstStages(pub Vec<FirstStage>);

struct Regressor {
    label: String,
    parameter: String,
    values: Vec<f64>,
}

/// A term's regression on the instruments.
#[derive(Clone)]
struct FirstStageFit {
    /// Its coefficients on an orthonormal basis of the excluded instruments, net of the exogenous terms.
    coefficients: DVector<f64>,
    residuals: Vec<f64>,
}

impl Model {
    /// `space` spans the exogenous terms and the excluded instruments. `within_nest` has the place in θ of each ρ,
    /// and the term that it multiplies: the log share within the nest, up to its sign.
    pub fn first_stages(
        &self,
        table: &Table,
        markets: &Markets,
        linear: &LinearPart,
        space: &InstrumentSpace,
        errors: &ErrorModel,
        within_nest: Vec<(usize, Vec<f64>)>,
    ) -> Result<FirstStages> {
        let regressors = self.endogenous_regressors(table, markets, linear, within_nest)?;
        if regressors.is_empty() {
            return Ok(FirstStages(Vec::new()));
        }
        let excluded = self.excluded_directions(linear, space);
        let project = |regressor: &Regressor| {
            Ok(FirstStageFit {
                coefficients: excluded.tr_mul(&space.basis.coordinates(&regressor.values)),
                residuals: space.unexplained(&regressor.values, &linear.effects)?,
            })
        };
        let fits: Vec<FirstStageFit> = regressors.iter().map(project).collect::<Result<_>>()?;
        let f = |fit: &FirstStageFit, restrictions: usize| match restrictions {
            0 => 0.0,
            _ => fit.wald(&excluded, space, errors) / restrictions as f64,
        };
        let others = fits.len() - 1;
        let stage = |(k, regressor): (usize, Regressor)| FirstStage {
            label: regressor.label,
            parameter: regressor.parameter,
            f: f(&fits[k], excluded.ncols()),
            conditional_f: (others > 0).then(|| f(&net_of_others(&fits, k), excluded.ncols().saturating_sub(others))),
        };
        Ok(FirstStages(regressors.into_iter().enumerate().map(stage).collect()))
    }

    fn endogenous_regressors(
        &self,
        table: &Table,
        markets: &Markets,
        linear: &LinearPart,
        within_nest: Vec<(usize, Vec<f64>)>,
    ) -> Result<Vec<Regressor>> {
        let estimated = self.parameters.names();
        let mut regressors = Vec::new();
        for (term, values) in self.free_linear().zip(&linear.columns).filter(|(term, _)| self.is_endogenous(term)) {
            let parameter = format!("beta.{}", term.name());
            regressors.push(Regressor { label: format!("`{}`", term.name()), parameter, values: values.clone() });
        }
        // A lognormal price coefficient has no linear term, and needs instruments all the same.
        let has_linear = !regressors.is_empty();
        for term in self.form.random_terms().filter(|term| !has_linear && self.is_endogenous(term)) {
            let mut own = ["mu", "sigma"].into_iter().map(|kind| format!("{kind}.{}", term.name()));
            if let Some(parameter) = own.find(|name| estimated.contains(name)) {
                let values = markets.arrange(&term.values(table)?);
                regressors.push(Regressor { label: format!("`{}`", term.name()), parameter, values });
            }
        }
        let nonlinear = self.form.parameters();
        for (index, values) in within_nest {
            let parameter = nonlinear[index].name();
            let label = match parameter.strip_prefix("rho.") {
                Some(nest) => format!("the share within the nest `{nest}`"),
                None => "the share within the nest".to_string(),
            };
            if estimated.contains(&parameter) {
                regressors.push(Regressor { label, parameter, values });
            }
        }
        Ok(regressors)
    }

    /// An orthonormal basis, in the coordinates of `space`, of what the estimated exogenous terms leave of it.
    fn excluded_directions(&self, linear: &LinearPart, space: &InstrumentSpace) -> DMatrix<f64> {
        let size = space.size();
        let mut basis = Basis::default();
        for (_, values) in self.free_linear().zip(&linear.columns).filter(|(term, _)| !self.is_endogenous(term)) {
            let coordinates = space.basis.coordinates(values);
            basis.add(coordinates.as_slice().to_vec(), coordinates.norm());
        }
        let included = basis.columns.len();
        for axis in 0..size {
            // A large length keeps rounding from passing as a direction.
            basis.add((0..size).map(|i| f64::from(i == axis)).collect(), 1e5);
        }
        DMatrix::from_fn(size, basis.columns.len() - included, |i, k| basis.columns[included + k][i])
    }
}

impl FirstStageFit {
    /// The Wald statistic for coefficients of zero, with the usual correction for degrees of freedom.
    fn wald(&self, excluded: &DMatrix<f64>, space: &InstrumentSpace, errors: &ErrorModel) -> f64 {
        if norm(&self.residuals) < 1e-9 * self.coefficients.norm() {
            return f64::INFINITY;
        }
        let covariance = errors.covariance(&space.basis.columns, &self.residuals, false);
        let factor = Semidefinite::new(excluded.tr_mul(&covariance) * excluded);
        if !factor.is_regular() {
            return f64::NAN;
        }
        let mut whitened = self.coefficients.clone();
        factor.whiten(whitened.as_mut_slice());
        whitened.norm_squared() / errors.small_sample_factor(space.size())
    }
}

/// The fit of term `k` less its two-stage least-squares fit on the other endogenous terms.
fn net_of_others(fits: &[FirstStageFit], k: usize) -> FirstStageFit {
    let others: Vec<&FirstStageFit> = fits[..k].iter().chain(&fits[k + 1..]).collect();
    let mut net = fits[k].clone();
    let count = others.len();
    let products = DMatrix::from_fn(count, count, |i, j| others[i].coefficients.dot(&others[j].coefficients));
    let mut slopes: Vec<f64> = others.iter().map(|other| other.coefficients.dot(&net.coefficients)).collect();
    Semidefinite::new(products).solve(&mut slopes);
    for (other, slope) in others.into_iter().zip(slopes) {
        net.coefficients -= &other.coefficients * slope;
        add_scaled(&mut net.residuals, -slope, &other.residuals);
    }
    net
}

impl FirstStages {
    /// The columns that [`FirstStages::add_to`] adds.
    pub const COLUMNS: [&str; 2] = ["first_stage_f", "conditional_f"];

    pub fn warn_if_weak(&self, context: &Context) {
        let fault = |stage: &FirstStage| match stage.conditional_f {
            _ if stage.f < WEAK_F => Some(format!("{:.1} for {}", stage.f, stage.label)),
            Some(f) if f < WEAK_F => Some(format!("{f:.1} for {} given the other endogenous terms", stage.label)),
            _ => None,
        };
        let faults: Vec<String> = self.0.iter().filter_map(fault).collect();
        if !faults.is_empty() {
            let text = format!(
                "the instruments are weak, with a first-stage F of {}; below {WEAK_F} the estimates lean to OLS \
                 and the intervals may miss, so find stronger instruments or drop those that add little",
                faults.join(" and ")
            );
            context.warn(Warning::new("weak_instruments", text));
        }
    }

    /// Adds each term's figures to the row of its parameter.
    pub fn add_to(&self, rows: &mut [Estimate]) {
        for stage in &self.0 {
            let Some(row) = rows.iter_mut().find(|row| row.parameter == stage.parameter) else { continue };
            let figures = Self::COLUMNS.into_iter().zip([Some(stage.f), stage.conditional_f]);
            row.extra.extend(figures.filter_map(|(column, f)| Some((column.to_string(), f?))));
        }
    }
}
