//! Approximate optimal instruments (Berry, Levinsohn and Pakes 1999).
//!
//! Chamberlain's instruments are E[∂ξ/∂(β, θ) | z]. The approximation takes the derivatives at ξ = 0,
//! with each endogenous term replaced by its fit from the first instruments.

use super::{Estimates, Moments, Problem};
use crate::data::Table;
use crate::demand::market::{Demand, Inversion};
use crate::demand::model::Model;
use crate::failure::Failure;
use crate::numeric::kernels::add_scaled;

/// One moment for each parameter.
pub(super) fn moments(
    model: &Model,
    table: &Table,
    Problem { markets, demand, search, inner, .. }: &Problem,
    first: &Moments,
    inversion: &mut Inversion,
    estimates: &Estimates,
) -> Result<Moments, Failure> {
    let mut utility = inversion.at(&search.theta(&estimates.free))?.values.clone();
    let residuals = first.residuals(&utility, &estimates.beta)?;
    add_scaled(&mut utility, -1.0, &residuals);
    let (mut columns, mut beta) = (Vec::new(), estimates.beta.iter());
    for (term, fixed) in model.linear.iter().zip(&model.parameters.fixed_linear) {
        let mut values = markets.arrange(&term.values(table)?);
        let surprise = first.unexplained(&values)?;
        add_scaled(&mut values, -1.0, &surprise);
        add_scaled(&mut utility, -fixed.as_ref().or_else(|| beta.next()).unwrap_or(&0.0), &surprise);
        columns.extend(fixed.is_none().then_some(values));
    }
    let mut expected = demand.clone();
    if let Demand::Mixed(mixture) = &mut expected {
        let terms = mixture.characteristics.iter_mut().zip(&model.endogenous_random);
        for (values, _) in terms.filter(|(_, is_endogenous)| **is_endogenous) {
            let surprise = first.unexplained(values)?;
            add_scaled(values, -1.0, &surprise);
        }
    }
    // At σ = 0 a symmetric rule has ∂δ/∂σ = 0, which is no instrument. Just beside it, it has its limiting direction.
    let free = estimates.free.iter().zip(&search.variables);
    let free: Vec<f64> = free.map(|(&value, v)| if v.even && value == 0.0 { 0.01 * v.scale } else { value }).collect();
    let theta = search.theta(&free);
    let shares = expected.shares(markets, &utility, &theta);
    let mut inversion = Inversion::new(markets, &expected, &shares, *inner, false)?;
    let jacobian = &inversion.at(&theta)?.jacobian;
    columns.extend(search.indices.iter().map(|&index| jacobian[index].clone()));
    let named =
        model.names().into_iter().zip(columns).map(|(name, column)| Ok((format!("optimal for {name}"), column)));
    Ok(Moments::new(model, table, markets, named)?)
}
