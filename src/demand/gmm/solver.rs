//! The search for θ: from one start or several, by nested fixed point or by MPEC.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{MarketData, mpec};
use crate::config::{Keys, Settings};
use crate::demand::market::{Inversion, MeanUtilities};
use crate::demand::model::{Search, Trail};
use crate::error::Result;
use crate::failure::Failure;
use crate::limits;
use crate::numeric::minimize::{Minimum, Point, Variable, minimize};
use crate::traits::Context;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// How the criterion is minimised.
    solver: Kind,
    /// The number of starts, of which the first is `start`. The lowest minimum is kept. 1 by default.
    starts: Option<usize>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Kind {
    /// The nested fixed point: shares are inverted at every θ.
    #[default]
    Nfp,
    /// δ is a decision variable, and the share equations are constraints.
    Mpec,
}

/// A GMM criterion, as a function of δ and of the parameters that are searched for: the free elements of θ, then any others.
pub(in crate::demand) trait Minimand {
    /// The search, if it is for more than θ.
    fn wider_search(&self) -> Option<&Search> {
        None
    }

    fn value(&self, mean_utility: &[f64], free: &[f64]) -> Result<f64, Failure>;

    /// The value, with its derivatives as δ moves along its Jacobian.
    fn point(&self, utilities: &MeanUtilities, search: &Search, free: &[f64]) -> Result<Point, Failure>;

    /// The δ from which MPEC starts.
    fn first_utility(&self, inversion: &mut Inversion, theta: &[f64]) -> Result<Vec<f64>, Failure> {
        Ok(inversion.logit(theta))
    }
}

pub(in crate::demand) struct Solver {
    kind: Kind,
    starts: usize,
}

pub(in crate::demand) struct Found {
    /// The lowest one, with the evaluations of all the starts.
    pub minimum: Minimum,
    /// With several starts, how many converged and how many reached that minimum.
    counts: Option<[usize; 2]>,
}

impl Found {
    /// The columns that show how the search went.
    pub fn diagnostics(&self) -> impl Iterator<Item = (String, f64)> {
        let counts = self.counts.into_iter().flatten().map(|count| count as f64);
        self.minimum
            .diagnostic()
            .into_iter()
            .chain(["starts_converged", "starts_at_minimum"].map(String::from).into_iter().zip(counts))
    }

    /// Says how the search went, in a fit that took so many `evaluations` in all.
    pub fn describe(&self, evaluations: u64, context: &Context) {
        if let Some(sentence) = self.minimum.summary(evaluations) {
            context.describe(sentence);
        }
        if let Some([converged, best]) = self.counts {
            context.describe(format!("Starts that converged: {converged}, of which {best} reached this minimum."));
        }
    }
}

impl Solver {
    pub fn read(settings: &Settings) -> Result<Self> {
        let Config { solver, starts } = settings.read()?;
        let starts = settings.within("starts", settings.or_default("starts", starts, 1), 1..=limits::STARTS)?;
        Ok(Self { kind: solver, starts })
    }

    /// # Errors
    /// With the first start's failure, if no start converges.
    pub fn minimize(
        &self,
        data: &MarketData,
        inversion: &mut Inversion,
        objective: &dyn Minimand,
        first: Vec<Variable>,
        context: &Context,
    ) -> Result<Found, Failure> {
        let search = objective.wider_search().unwrap_or(&data.search);
        let further = if first.is_empty() { 0 } else { self.starts - 1 };
        let mut evaluations = 0;

        let mut descend = |variables: &[Variable], inversion: &mut Inversion| {
            let trail = &mut Trail::new(search);
            let found = match self.kind {
                Kind::Mpec if !variables.is_empty() => {
                    mpec::minimize(data, inversion, objective, variables, context, trail, &mut evaluations)
                }
                _ => minimize(variables, data.stopping, |free| {
                    // A search whose every trial fails soon ends.
                    trail.check_flat()?;
                    evaluations += 1;
                    let point = objective.point(inversion.at(&search.theta(free))?, search, free)?;
                    context.trace(|| search.describe(free, &point));
                    trail.visit(free, &point);
                    Ok(point)
                }),
            };
            found.map_err(|failure| trail.check_flat().err().unwrap_or_else(|| trail.with_last_point(failure)))
        };

        // Search from each start, or from a smaller one if the shares cannot be inverted there.
        let solve = |variables: Vec<Variable>| {
            descend(&variables, inversion).or_else(|failure| {
                let start: Vec<f64> = variables.iter().map(|variable| variable.start).collect();
                let inverts = |free: &[f64]| inversion.at(&search.theta(free)).is_ok();
                let smaller = search.shrunk(&start, failure, inverts, context)?;
                descend(&search.from(&smaller), inversion)
            })
        };
        let mut results: Vec<_> = [first].into_iter().chain(search.scattered(further)).map(solve).collect();

        // Keep the lowest minimum, and count the starts that found it.
        let lowest = results.iter().flatten().map(|minimum| minimum.value).fold(f64::INFINITY, f64::min);
        // Minima that only rounding tells apart are one, and the earliest start's stands for them.
        let is_lowest = |minimum: &Minimum| minimum.value <= lowest * (1.0 + 1e-6) + 1e-18;
        let counts =
            [results.iter().flatten().count(), results.iter().flatten().filter(|found| is_lowest(found)).count()];
        let best = results.iter().position(|result| result.as_ref().is_ok_and(is_lowest)).unwrap_or(0);
        let minimum = Minimum { evaluations: evaluations.max(1), ..results.swap_remove(best)? };
        Ok(Found { minimum, counts: (further > 0).then_some(counts) })
    }
}
