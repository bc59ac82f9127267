//! Approximate optimal instruments (Berry, Levinsohn and Pakes 1999).
//!
//! Chamberlain's instruments are E[∂ξ/∂(β, θ) | z]. The approximation takes the derivatives at ξ = 0,
//! with each endogenous term replaced by its fit from the first instruments.

use super::{Estimates, LinearMoments, MarketData};
use crate::data::Table;
use crate::demand::market::{Demand, Inversion};
use crate::demand::model::{InstrumentSpace, Model};
use crate::failure::Failure;
use crate::numeric::kernels::add_scaled;
use crate::numeric::minimize::Variable;

/// At σ = 0 a symmetric rule has ∂δ/∂σ = 0, which is no instrument. Just beside it, it has its limiting direction.
pub(super) fn beside_zero(free: &[f64], variables: &[Variable]) -> Vec<f64> {
    let moved = |(&value, variable): (&f64, &Variable)| {
        if variable.even && value == 0.0 { 0.01 * variable.scale } else { value }
    };
    free.iter().zip(variables).map(moved).collect()
}

/// One moment for each parameter.
pub(super) fn moments(
    model: &Model,
    table: &Table,
    MarketData { markets, demand, search, inner, .. }: &MarketData,
    first: &LinearMoments,
    inversion: &mut Inversion,
    estimates: &Estimates,
) -> Result<LinearMoments, Failure> {
    // Take ξ out of δ.
    let mut utility = inversion.at(&search.theta(&estimates.free))?.values.clone();
    let residuals = first.residuals(&utility, &estimates.beta)?;
    add_scaled(&mut utility, -1.0, &residuals);

    // Put each linear term at its fit, and δ with it. The fits are the instruments for β.
    let mut columns = Vec::new();
    let mut beta = estimates.beta.iter();
    for (term, fixed) in model.linear.iter().zip(&model.parameters.fixed_linear) {
        let mut values = markets.arrange(&term.values(table)?);
        let surprise = first.unexplained(&values)?;
        add_scaled(&mut values, -1.0, &surprise);
        add_scaled(&mut utility, -fixed.as_ref().or_else(|| beta.next()).unwrap_or(&0.0), &surprise);
        columns.extend(fixed.is_none().then_some(values));
    }

    // Do the same to the endogenous terms that have a random coefficient.
    let mut expected = demand.clone();
    if let Demand::Mixed(mixture) = &mut expected {
        let terms = mixture.characteristics.iter_mut().zip(model.form.random_terms());
        for (values, _) in terms.filter(|(_, term)| model.is_endogenous(term)) {
            let surprise = first.unexplained(values)?;
            add_scaled(values, -1.0, &surprise);
        }
    }

    // The derivatives of δ at the shares that follow are the instruments for θ.
    let theta = search.theta(&beside_zero(&estimates.free, &search.variables));
    let shares = expected.shares(markets, &utility, &theta);
    let mut inversion = Inversion::new(markets, &expected, &shares, *inner, false)?;
    let jacobian = &inversion.at(&theta)?.jacobian;
    columns.extend(search.indices.iter().map(|&index| jacobian[index].clone()));
    let named =
        model.names().into_iter().zip(columns).map(|(name, column)| Ok((format!("optimal for {name}"), column)));
    let linear = model.linear_part(table, markets)?;
    Ok(LinearMoments::new(model, InstrumentSpace::new(named, &linear.effects)?, linear)?)
}
