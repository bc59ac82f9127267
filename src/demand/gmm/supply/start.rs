//! Where the search for the price coefficients α begins.

use super::SupplySide;
use super::moments::JointMoments;
use crate::demand::gmm::solver::Minimand;
use crate::demand::gmm::{LinearMoments, MarketData};
use crate::demand::market::{Demand, Distribution, Element, Inversion};
use crate::demand::model::{Model, Search};
use crate::failure::Failure;
use crate::numeric::linear::Semidefinite;
use crate::numeric::minimize::Variable;
use crate::numeric::sample;

/// A plain guess puts the logit elasticities near this.
const ELASTICITY: f64 = -3.0;
/// And their standard deviation over consumers near this.
const SPREAD: f64 = 0.5;
/// How often a start with no costs is doubled, which about halves the markups.
const DOUBLINGS: i32 = 12;

/// The coefficient of a term with these `slopes` that makes logit elasticities about 1 in size, and the slopes' sign.
fn unit(slopes: &[f64], prices: &[f64]) -> (f64, f64) {
    let by_log_price: Vec<f64> = slopes.iter().zip(prices).map(|(slope, price)| slope * price).collect();
    let size = by_log_price.iter().map(|slope| slope.abs()).sum::<f64>() / by_log_price.len() as f64;
    (if size > 0.0 { 1.0 / size } else { 1.0 }, sample::mean(&by_log_price).signum())
}

/// The search for θ, with a narrower default start for the spread of a normal price coefficient. At the usual one many
/// consumers like high prices, and markups have poles among which a search can be caught.
fn narrowed(model: &Model, data: &MarketData, supply: &SupplySide) -> Search {
    let mut search = data.search.clone();
    let Demand::Mixed(mixture) = &data.demand else { return search };
    for (i, variable) in search.variables.iter_mut().enumerate() {
        if let Element::Sigma { term } = search.elements[i]
            && let Some(slopes) = &supply.slopes.known.terms[term]
            && mixture.distributions[term] == Distribution::Normal
            && !model.parameters.has_start(i)
        {
            let narrow = SPREAD * unit(slopes, &supply.prices).0;
            variable.start = variable.start.min(narrow).max(variable.lower);
        }
    }
    search
}

/// The search for θ and α, with α at the study's start or else at a plain guess.
pub(super) fn search(model: &Model, data: &MarketData, supply: &SupplySide) -> Search {
    let names = model.names();
    let variable = |(k, (slopes, start)): (usize, (&Vec<f64>, &Option<f64>))| {
        let (scale, sign) = unit(slopes, &supply.prices);
        // The first term carries the guess. Its sign is that of utility falling with the price.
        let guess = if k == 0 { ELASTICITY * scale * sign } else { 0.0 };
        let variable = Variable {
            start: start.unwrap_or(guess),
            lower: f64::NEG_INFINITY,
            upper: f64::INFINITY,
            scale,
            even: false,
        };
        (names[supply.price_places[k]].clone(), variable)
    };
    narrowed(model, data, supply)
        .and(supply.slopes.estimated.iter().zip(&model.parameters.alpha_starts).enumerate().map(variable))
}

/// The start itself, if the study gives α and there are costs at it. Otherwise the better of the guess and of the α that
/// demand alone gives, each doubled until there are costs.
pub(super) fn first(model: &Model, moments: JointMoments, inversion: &mut Inversion) -> Result<Vec<Variable>, Failure> {
    let search = moments.search;
    let start: Vec<f64> = search.variables.iter().map(|variable| variable.start).collect();
    let (free, guess) = start.split_at(search.indices.len());
    // The solver deals with a start whose shares cannot be inverted.
    let Ok(utilities) = inversion.at(&search.theta(free)) else { return Ok(search.variables.clone()) };
    let mut candidates = vec![guess.to_vec()];
    if model.parameters.alpha_starts.iter().all(Option::is_none) {
        let beta = least_squares(moments.of_demand, &utilities.values);
        candidates.push(moments.supply.price_places.iter().map(|&place| beta[place]).collect());
    }
    let objective = moments.weighted(None)?;
    let with_costs = |alpha: &Vec<f64>| {
        (0..=DOUBLINGS).find_map(|doublings| {
            let doubled = alpha.iter().map(|alpha| alpha * 2f64.powi(doublings));
            let point: Vec<f64> = free.iter().copied().chain(doubled).collect();
            Some((objective.value(&utilities.values, &point).ok().filter(|value| value.is_finite())?, point))
        })
    };
    let best =
        candidates.iter().filter(|alpha| !alpha.is_empty()).filter_map(with_costs).min_by(|a, b| a.0.total_cmp(&b.0));
    Ok(search.from(&best.map_or(start.clone(), |(_, point)| point)))
}

/// 2SLS at this δ. A coefficient that the instruments do not move is zero.
fn least_squares(moments: &LinearMoments, mean_utility: &[f64]) -> Vec<f64> {
    let regressors = &moments.regressors;
    let mut beta = regressors.tr_mul(&moments.target(mean_utility)).as_slice().to_vec();
    Semidefinite::new(regressors.tr_mul(regressors)).solve(&mut beta);
    beta
}
