//! Bertrand-Nash prices.

use super::choices::{Choices, Utilities};
use super::responses::Slopes;
use super::system::nests_in;
use super::tastes::Tastes;
use super::{Demand, Markets};
use crate::data::Groups;
use crate::error::{Error, Result};
use crate::numeric::anderson::Anderson;
use crate::numeric::sample::largest_magnitude;

/// The largest first-order condition, over the product's share, at which prices count as an equilibrium.
const TOLERANCE: f64 = 1e-11;
const MAX_STEPS: usize = 10_000;

pub(crate) struct Equilibrium {
    /// Price less marginal cost.
    pub markups: Vec<f64>,
    /// The largest of |∂ profit/∂ price| over the product's share.
    pub error: f64,
}

/// One market's ∂ profit/∂p_j over s_j is `1 + markup_j·direct_j − rivalry_j`.
pub(super) struct Conditions {
    /// Morrow and Skerlos's Λ_jj over s_j: the price coefficient of the product's buyers.
    pub direct: Vec<f64>,
    /// The part of the product's lost sales that it had taken from the firm's own profit.
    pub rivalry: Vec<f64>,
}

impl Demand {
    /// The prices at which no firm gains from a small change in its own. `self` and `mean_utility` are
    /// those at prices equal to cost, and utility moves by `slopes` for each unit of a product's price.
    pub fn bertrand(
        &self,
        markets: &Markets,
        firms: &Groups,
        mean_utility: &[f64],
        theta: &[f64],
        slopes: &Slopes,
    ) -> Result<Equilibrium> {
        let mut equilibrium = Equilibrium { markups: Vec::new(), error: 0.0 };
        let mut choices = Choices::default();
        let mut tastes = Tastes::default();
        for (market, range) in markets.ranges.iter().enumerate() {
            let firms = nests_in(firms, range);
            let slopes = slopes.within(range);
            let utility_at = |markups: &[f64]| moved(&mean_utility[range.clone()], &slopes.utility, markups);
            let solved = match self {
                Self::Mixed(mixture) => {
                    let nodes = mixture.tastes(market, theta, &mut tastes);
                    let members = firms.members();
                    let mut is_loaded = false;
                    let at_cost = mixture.characteristics_in(range);
                    let nests = mixture.nests_in(range);
                    solve(range.len(), |markups| {
                        let terms = at_cost.iter().zip(&slopes.terms);
                        let characteristics: &Vec<Vec<f64>> = &terms
                            .map(|(values, slopes)| {
                                slopes.as_ref().map_or(values.clone(), |s| moved(values, s, markups))
                            })
                            .collect();
                        let market = Utilities::new(characteristics, nests.as_ref(), &tastes, &nodes.weights);
                        // Unless a random term has the price, the first exponentials serve every step.
                        if std::mem::replace(&mut is_loaded, slopes.terms.iter().all(Option::is_none)) {
                            choices.shift(market, &utility_at(markups));
                        } else {
                            choices.load(market, &utility_at(markups));
                        }
                        mixed(&mut choices, &tastes, &slopes, &members, markups)
                    })
                }
                _ => {
                    let (nests, rho) = self.nests_and_rho(range, theta);
                    let siblings = firms.cross(&nests);
                    solve(range.len(), |markups| {
                        let shares = super::system::nested_logit(&utility_at(markups), &nests, rho);
                        nested([&firms, &nests, &siblings], rho, &shares, &slopes.utility, markups)
                    })
                }
            };
            let (markups, error) = solved.map_err(|error| error.at(format!("market {}", markets.labels[market])))?;
            equilibrium.markups.extend(markups);
            equilibrium.error = equilibrium.error.max(error);
        }
        Ok(equilibrium)
    }
}

fn moved(at_cost: &[f64], slopes: &[f64], markups: &[f64]) -> Vec<f64> {
    at_cost.iter().zip(slopes).zip(markups).map(|((value, slope), markup)| value + slope * markup).collect()
}

/// The ζ-markup iteration of Morrow and Skerlos (2011), from prices equal to cost. It is sped up by
/// Anderson's mixing of the last few steps, and tried again without that if it fails.
fn solve(products: usize, mut conditions_at: impl FnMut(&[f64]) -> Conditions) -> Result<(Vec<f64>, f64)> {
    let mut falls = true;
    for (memory, steps) in [(5, 100), (0, MAX_STEPS)] {
        let mut markups = vec![0.0; products];
        let mut mixing = Anderson::new(memory);
        for _ in 0..steps {
            let Conditions { direct, rivalry } = conditions_at(&markups);
            falls = direct.iter().all(|&slope| slope < 0.0);
            if !falls {
                break;
            }
            let errors: Vec<f64> = (0..products).map(|j| 1.0 + markups[j] * direct[j] - rivalry[j]).collect();
            let error = largest_magnitude(&errors);
            if error <= TOLERANCE {
                return Ok((markups, error));
            }
            mixing.advance(&mut markups, errors.iter().zip(direct).map(|(error, slope)| -error / slope).collect());
        }
    }
    Err(if falls {
        Error::input(format!("the Bertrand prices did not settle in {MAX_STEPS} steps"))
            .hint("lower the intercept, or make demand more elastic")
    } else {
        Error::input("there are no Bertrand prices: a product's demand does not fall with its price")
            .hint("make the coefficient of `prices` negative for the buyers, as a \"negative-lognormal\" one always is")
    })
}

pub(super) fn mixed(
    choices: &mut Choices,
    tastes: &Tastes,
    slopes: &Slopes,
    firms: &[Vec<usize>],
    markups: &[f64],
) -> Conditions {
    let mut sums = Conditions { direct: vec![0.0; markups.len()], rivalry: vec![0.0; markups.len()] };
    for (slopes, tilt) in slopes.parts(tastes) {
        let direct = choices.buyers_mean(tilt);
        let rivalry = choices.overlap(firms, markups, tilt);
        for (j, slope) in slopes.iter().enumerate() {
            sums.direct[j] += slope * direct[j];
            sums.rivalry[j] += slope * rivalry[j];
        }
    }
    sums
}

/// `siblings` are the products of one firm in one nest.
pub(super) fn nested(
    [firms, nests, siblings]: [&Groups; 3],
    rho: f64,
    shares: &[f64],
    slopes: &[f64],
    markups: &[f64],
) -> Conditions {
    let profits = |groups: &Groups| groups.spread(&groups.sums(shares.iter().zip(markups).map(|(s, m)| s * m)));
    let of_firm = profits(firms);
    let of_siblings = profits(siblings);
    let of_nest = nests.spread(&nests.sums(shares.iter().copied()));
    let rivalry = |j: usize| slopes[j] * (rho / (1.0 - rho) * of_siblings[j] / of_nest[j] + of_firm[j]);
    Conditions {
        direct: slopes.iter().map(|slope| slope / (1.0 - rho)).collect(),
        rivalry: (0..shares.len()).map(rivalry).collect(),
    }
}
