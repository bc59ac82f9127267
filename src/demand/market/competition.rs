//! What Bertrand competition implies in one market: markups at given prices, diversion, and new prices.

use nalgebra::{DMatrix, DVector};

use super::pricing::Conditions;
use super::{Offer, OneMarket, Ownership, Slopes};
use crate::data::Groups;
use crate::numeric::anderson::Anderson;
use crate::numeric::sample::largest_magnitude;

/// The largest first-order condition, over the product's share, that counts as zero.
const TOLERANCE: f64 = 1e-11;
/// Up to this many products a firm, elimination is quicker than iteration.
const SMALL_FIRM: usize = 12;

/// One way to iterate on markups.
struct Attempt {
    /// The steps that Anderson's mixing remembers.
    memory: usize,
    /// The part of each step that is taken.
    damping: f64,
    steps: usize,
}

/// From the quickest to the safest.
const ATTEMPTS: [Attempt; 3] = [
    Attempt { memory: 5, damping: 1.0, steps: 100 },
    Attempt { memory: 0, damping: 1.0, steps: 5_000 },
    Attempt { memory: 0, damping: 0.1, steps: 5_000 },
];

/// Why there are no new prices.
#[derive(Clone, Copy)]
pub(crate) enum NoPrices {
    /// On the way, some product's demand no longer fell with its price.
    RisingDemand,
    /// The prices left the range in which utility has a value.
    Undefined,
    Unsettled,
}

impl Attempt {
    /// The ζ-markup iteration of Morrow and Skerlos (2011).
    fn run(
        &self,
        mut markups: Vec<f64>,
        mut conditions_at: impl FnMut(&[f64]) -> Option<Conditions>,
    ) -> Result<Vec<f64>, NoPrices> {
        let mut mixing = Anderson::new(self.memory);
        for _ in 0..self.steps {
            let Conditions { direct, rivalry } = conditions_at(&markups).ok_or(NoPrices::Undefined)?;
            let mut errors = rivalry;
            for (j, error) in errors.iter_mut().enumerate() {
                *error = 1.0 + markups[j] * direct[j] - *error;
            }
            if !errors.iter().sum::<f64>().is_finite() {
                return Err(NoPrices::Undefined);
            }
            if direct.iter().any(|&slope| slope >= 0.0) {
                return Err(NoPrices::RisingDemand);
            }
            if largest_magnitude(&errors) <= TOLERANCE {
                return Ok(markups);
            }
            errors.iter_mut().zip(direct).for_each(|(error, slope)| *error *= -self.damping / slope);
            mixing.advance(&mut markups, errors);
        }
        Err(NoPrices::Unsettled)
    }
}

impl OneMarket<'_> {
    /// For each j, `Σ_k weights[k] ∂s_k/∂x_j / s_j` over the k of j's firm.
    fn response(&mut self, slopes: &Slopes, owners: &Ownership, weights: &[f64]) -> Vec<f64> {
        let Conditions { direct, rivalry } = self.conditions(slopes, owners, weights);
        (0..weights.len()).map(|j| weights[j] * direct[j] - rivalry[j]).collect()
    }

    /// The change in each product's log share when it alone moves by its `slopes`.
    pub fn own_responses(&mut self, slopes: &Slopes) -> Vec<f64> {
        let count = self.shares.len();
        let each = Groups { codes: (0..count as u32).collect(), labels: vec![String::new(); count] };
        self.response(slopes, &Ownership::new(each), &vec![1.0; count])
    }

    /// For each product, the part of the sales that it loses, as it moves by its `slopes`, that leave the market.
    pub fn diversion_outside(&mut self, slopes: &Slopes) -> Vec<f64> {
        let count = self.shares.len();
        let of_all = self.response(slopes, &Ownership::new(Groups::single(count)), &vec![1.0; count]);
        of_all.iter().zip(self.own_responses(slopes)).map(|(all, own)| all / own).collect()
    }

    /// `∂s_k/∂x_j / s_j`, by k and then j.
    pub fn all_responses(&mut self, slopes: &Slopes) -> Vec<Vec<f64>> {
        let count = self.shares.len();
        let all = Ownership::new(Groups::single(count));
        let only = |k: usize| (0..count).map(|j| f64::from(j == k)).collect::<Vec<f64>>();
        (0..count).map(|k| self.response(slopes, &all, &only(k))).collect()
    }

    /// The price less cost at which the loaded prices meet each firm's first-order conditions. `None` if these are singular.
    pub fn markups(&mut self, slopes: &Slopes, owners: &Ownership) -> Option<Vec<f64>> {
        let count = self.shares.len();
        let largest = owners.members.iter().map(Vec::len).max().unwrap_or(0);
        if largest > SMALL_FIRM
            && let Ok(found) = ATTEMPTS[0].run(vec![0.0; count], |at| Some(self.conditions(slopes, owners, at)))
        {
            return Some(found);
        }

        // The conditions are linear, with a block for each firm. One response gives column k of every block.
        let mut column = |k: usize| {
            let mut weights = vec![0.0; count];
            owners.members.iter().filter_map(|members| members.get(k)).for_each(|&j| weights[j] = 1.0);
            self.response(slopes, owners, &weights)
        };
        let columns: Vec<Vec<f64>> = (0..largest).map(&mut column).collect();
        let mut markups = vec![0.0; count];
        for members in &owners.members {
            let size = members.len();
            let block = DMatrix::from_fn(size, size, |j, k| columns[k][members[j]]);
            let solved = block.lu().solve(&DVector::from_element(size, -1.0))?;
            members.iter().zip(&solved).for_each(|(&j, &markup)| markups[j] = markup);
        }
        markups.iter().sum::<f64>().is_finite().then_some(markups)
    }

    /// The prices, searched for from `start`, at which no firm gains from a small change in its own.
    /// `reprice` moves the `offer` to given prices, if it can. The offer at the result is left loaded.
    pub fn equilibrium(
        &mut self,
        owners: &Ownership,
        costs: &[f64],
        start: &[f64],
        offer: &mut Offer,
        reprice: impl Fn(&[f64], &mut Offer) -> Option<()>,
    ) -> Result<Vec<f64>, NoPrices> {
        let mut prices = start.to_vec();
        let mut reason = NoPrices::Unsettled;
        for attempt in &ATTEMPTS {
            let markups = start.iter().zip(costs).map(|(price, cost)| price - cost).collect();
            let found = attempt.run(markups, |markups| {
                prices.iter_mut().enumerate().for_each(|(j, price)| *price = costs[j] + markups[j]);
                reprice(&prices, offer)?;
                self.load(offer);
                Some(self.conditions(&offer.slopes, owners, markups))
            });
            match found {
                Ok(_) => return Ok(prices),
                Err(latest) => reason = latest,
            }
        }
        Err(reason)
    }
}
