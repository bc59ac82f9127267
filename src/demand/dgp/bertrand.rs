//! Prices that the `demand` DGP's firms set against their marginal costs.

use crate::config::Settings;
use crate::data::{Groups, Table};
use crate::demand::market::{Demand, Markets, Slopes};
use crate::demand::model::{Form, PRICES, Repriced, uses_prices};
use crate::error::{Error, Result};
use crate::formula::{Formula, Lineage};
use crate::numeric::kernels::add_scaled;

/// Refuses a model of demand under which prices cannot be solved for.
pub(super) fn check(settings: &Settings, linear: &[(Formula, f64)], form: &Form, lineage: &Lineage) -> Result<()> {
    if matches!(form, Form::Probit) {
        return Err(settings.error("costs", "Bertrand prices need logit errors", "remove `link`, or draw `prices`"));
    }
    let mut priced = linear
        .iter()
        .map(|(term, _)| term)
        .chain(form.random_terms())
        .filter(|term| uses_prices(term, lineage))
        .peekable();
    if priced.peek().is_none() {
        let fix = "give `prices` a coefficient in `beta`";
        return Err(settings.error("costs", "there are no Bertrand prices, since demand ignores the price", fix));
    }
    match priced.find(|term| !term.is_linear_in(PRICES)) {
        Some(term) => Err(settings.error(
            "costs",
            format!(
                "Bertrand prices need utility to be linear in the product's own price, and `{}` is not",
                term.name()
            ),
            "use terms such as `prices` and `prices * x`, or draw `prices` by formula",
        )),
        None => Ok(()),
    }
}

/// Moves `prices` in the table from marginal cost to the equilibrium, and returns the largest error
/// in a first-order condition. `demand` and `mean_utility` are those at cost.
pub(super) fn set_prices(
    table: &mut Table,
    markets: &Markets,
    (linear, form, lineage): (&[(Formula, f64)], &Form, &Lineage),
    (demand, mean_utility, theta): (&Demand, &[f64], &[f64]),
) -> Result<f64> {
    let mut prices = table.numbers(PRICES)?.to_vec();
    let unit = Repriced::new(table, markets, lineage, |_| [0.0, 1.0])?;
    let mut utility = vec![0.0; prices.len()];
    for (term, coefficient) in linear {
        if let Some(slopes) = unit.slopes(term, 1.0)? {
            add_scaled(&mut utility, *coefficient, &slopes);
        }
    }
    let terms = form.random_terms().map(|term| unit.slopes(term, 1.0)).collect::<Result<_>>()?;
    let firms = Groups::of_firms(table)?.select(&markets.rows);
    let equilibrium = demand
        .bertrand(markets, &firms, mean_utility, theta, &Slopes { utility, terms })
        .map_err(|error: Error| error.at("`costs`"))?;
    add_scaled(&mut prices, 1.0, &markets.restore(&equilibrium.markups));
    table.insert(PRICES, prices)?;
    Ok(equilibrium.error)
}
