//! Priors other than the flat one: the π of Hong, Li and Li's Theorem 8.

use indexmap::IndexMap;
use nalgebra::{DMatrix, DVector};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::data::Table;
use crate::demand::gmm::{Concentrated, Objective};
use crate::demand::model::Model;
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::compact;

const FAMILIES: [&str; 4] = ["normal", "lognormal", "gamma", "exponential"];

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Independent priors by parameter, such as `normal(0, 1)`. An element of θ may also have `lognormal`, `gamma`
    /// or `exponential`, cut off at its bounds. A parameter that is left out has a flat prior.
    prior: IndexMap<String, String>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

/// The arguments are those of the random functions of formulas.
#[derive(Clone, Copy)]
enum Density {
    Normal { mean: f64, sd: f64 },
    Lognormal { mean: f64, sd: f64 },
    Gamma { shape: f64, scale: f64 },
}

impl Density {
    fn read(settings: &Settings, key: &str, text: &str) -> Result<Self> {
        let unreadable = || {
            let fix = "write `normal(mean, sd)`, `lognormal(mean of the log, sd of the log)`, `gamma(shape, scale)` or \
                       `exponential(rate)`, with all but a mean above 0";
            settings.error(key, format!("`{text}` is not a prior"), fix)
        };
        let call = text.trim().strip_suffix(')').and_then(|call| call.split_once('('));
        let (family, arguments) = call.ok_or_else(unreadable)?;
        let family = family.trim();
        if !FAMILIES.contains(&family) {
            return Err(settings.locate(key, Error::unknown("prior", family, FAMILIES)));
        }
        let number = |text: &str| {
            let values = settings.compile(key, text, &[], false)?.values(&Table::new(1));
            values.map(|values| values[0]).map_err(|_| unreadable())
        };
        let mut depth = 0;
        let is_outer_comma = |letter: char| {
            depth += i32::from(letter == '(') - i32::from(letter == ')');
            letter == ',' && depth == 0
        };
        let numbers: Vec<f64> = arguments.split(is_outer_comma).map(number).collect::<Result<_>>()?;
        match (family, numbers.as_slice()) {
            ("normal", &[mean, sd]) if sd > 0.0 => Ok(Self::Normal { mean, sd }),
            ("lognormal", &[mean, sd]) if sd > 0.0 => Ok(Self::Lognormal { mean, sd }),
            ("gamma", &[shape, scale]) if shape > 0.0 && scale > 0.0 => Ok(Self::Gamma { shape, scale }),
            ("exponential", &[rate]) if rate > 0.0 => Ok(Self::Gamma { shape: 1.0, scale: 1.0 / rate }),
            _ => Err(unreadable()),
        }
    }

    /// The log density, up to a constant, and its derivative.
    fn at(self, x: f64) -> (f64, f64) {
        match self {
            Self::Normal { mean, sd } => {
                let z = (x - mean) / sd;
                (-z * z / 2.0, -z / sd)
            }
            Self::Lognormal { mean, sd } => {
                let z = (libm::log(x) - mean) / sd;
                (-z * z / 2.0 - libm::log(x), -(z / sd + 1.0) / x)
            }
            Self::Gamma { shape, scale } => ((shape - 1.0) * libm::log(x) - x / scale, (shape - 1.0) / x - 1.0 / scale),
        }
    }
}

pub(super) struct Prior {
    /// The place, mean and standard deviation of each β that has a prior.
    linear: Vec<(usize, f64, f64)>,
    /// The place among the free elements of θ of each that has one.
    nonlinear: Vec<(usize, Density)>,
}

impl Prior {
    /// `bounds` are those of the free elements of θ.
    pub fn read(settings: &Settings, model: &Model, bounds: &[[f64; 2]]) -> Result<Self> {
        let config: Config = settings.read()?;
        let names = model.names();
        let linear_count = names.len() - bounds.len();
        let mut prior = Self { linear: Vec::new(), nonlinear: Vec::new() };
        for (name, text) in &config.prior {
            let key = format!("prior.{name}");
            let Some(place) = names.iter().position(|known| known == name || *known == compact(name)) else {
                return Err(settings.locate(&key, Error::unknown("estimated parameter", name, &names)));
            };
            let density = Density::read(settings, &key, text)?;
            match (place.checked_sub(linear_count), density) {
                (None, Density::Normal { mean, sd }) => prior.linear.push((place, mean, sd)),
                (None, _) => {
                    let cause = "β is integrated out in closed form, which needs a normal prior";
                    return Err(settings.error(&key, cause, "write `normal(mean, sd)`"));
                }
                (Some(i), Density::Lognormal { .. } | Density::Gamma { .. }) if bounds[i][0] < 0.0 => {
                    let cause = format!("this prior has no density below 0, where the bounds of `{name}` reach");
                    return Err(settings.error(&key, cause, "raise the lower bound to 0"));
                }
                (Some(i), _) => prior.nonlinear.push((i, density)),
            }
        }
        Ok(prior)
    }

    /// The log density of θ, up to a constant. Its derivatives are added to `gradient`.
    pub fn of_theta(&self, free: &[f64], gradient: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for &(i, density) in &self.nonlinear {
            let (value, slope) = density.at(free[i]);
            total += value;
            gradient[i] += slope;
        }
        total
    }

    /// The quasi-likelihood of `objective`, with β integrated out under this prior.
    pub fn integrate<'a>(&self, objective: &'a Objective<'a>) -> Result<Integrated<'a>, Failure> {
        // Given θ, the moments say that β is N(b, C). The prior says that some of β are N(m, D).
        let covariance = objective.weighted.conditional_covariance();
        let places: Vec<usize> = self.linear.iter().map(|&(place, ..)| place).collect();
        let with_chosen = covariance.select_rows(&places);
        let mut of_gap = with_chosen.select_columns(&places);
        for (i, &(.., sd)) in self.linear.iter().enumerate() {
            of_gap[(i, i)] += sd * sd;
        }
        // So b − m is N(0, C + D), which is whitened here.
        let mut whitening = DMatrix::identity(places.len(), places.len());
        if !places.is_empty() {
            let singular = || Failure::new("not_finite", "the prior on β is too wide or too narrow to compute with");
            let factor = of_gap.cholesky().filter(|factor| factor.l().sum().is_finite()).ok_or_else(singular)?;
            factor.l().solve_lower_triangular_mut(&mut whitening);
        }
        let gain = (&whitening * with_chosen).transpose();
        let left = covariance - &gain * gain.transpose();
        Ok(Integrated {
            objective,
            spreads: left.diagonal().iter().map(|variance| variance.max(0.0).sqrt()).collect(),
            means: DVector::from_iterator(places.len(), self.linear.iter().map(|&(_, mean, _)| mean)),
            places,
            whitening,
            gain,
        })
    }
}

/// A normal prior on some of β acts as one more moment for each, and draws the mean of β towards its own.
pub(super) struct Integrated<'a> {
    pub objective: &'a Objective<'a>,
    /// The posterior standard deviation of each β, given θ.
    pub spreads: Vec<f64>,
    places: Vec<usize>,
    means: DVector<f64>,
    whitening: DMatrix<f64>,
    /// How far β moves for each unit of the whitened gap.
    gain: DMatrix<f64>,
}

impl Integrated<'_> {
    /// The number of residuals.
    pub fn size(&self) -> usize {
        self.objective.size() + self.places.len()
    }

    /// Adds the prior to the objective, the residuals, their slopes and β.
    pub fn apply(&self, mut at: Concentrated) -> Concentrated {
        if self.places.is_empty() {
            return at;
        }
        let gap = &self.whitening * (at.beta.select_rows(&self.places) - &self.means);
        let gap_slopes = &self.whitening * self.objective.weighted.beta_slopes(&at).select_rows(&self.places);
        at.beta -= &self.gain * &gap;
        at.objective += gap.norm_squared() / 2.0;

        // The objective is a sum of squares with no ½.
        let moments = self.objective.size();
        let root = std::f64::consts::SQRT_2;
        at.residual.resize_vertically_mut(self.size(), 0.0);
        at.residual.rows_mut(moments, gap.len()).copy_from(&(gap / root));
        at.slopes.resize_vertically_mut(self.size(), 0.0);
        at.slopes.rows_mut(moments, self.places.len()).copy_from(&(gap_slopes / root));
        at
    }
}
