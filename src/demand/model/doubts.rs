//! Warnings about a demand model's estimates that no method should give in silence.

use super::{MEAN_ELASTICITY, Model, Search};
use crate::failure::Failure;
use crate::traits::{Context, Estimate};
use crate::warning::Warning;

impl Model {
    /// Warns of estimates that only reflect a bound and of a positive mean elasticity, and marks or withdraws the
    /// elasticities among the `rows` that rest on a bound.
    ///
    /// `free` has the estimated elements of θ. `unbounded` has where each would be without bounds, if that is known.
    pub fn doubt_estimates(
        &self,
        search: &Search,
        free: &[f64],
        unbounded: Option<&[f64]>,
        rows: &mut [Estimate],
        context: &Context,
    ) {
        let is_elasticity = |row: &&mut Estimate| row.parameter.starts_with("elasticity.") && row.failure.is_none();
        for (i, name) in search.names.iter().enumerate() {
            // Zero is a model in its own right: no nesting, or no spread in tastes. A run counts the others itself.
            let value = free[i];
            let is_rho = search.elements[i].is_rho();
            if !search.variables[i].is_at_bound(value) || value == 0.0 || (self.is_simulated && !is_rho) {
                continue;
            }
            let beyond = unbounded.map(|values| format!(" (about {:.2} without it)", values[i])).unwrap_or_default();
            let stop = format!("`{name}` is at its bound of {value}{beyond}");
            if search.rejects_nest(i, free) {
                let text = format!(
                    "{stop}, so the data reject these nests: the other estimates only reflect the bound, and there \
                     are no elasticities; try other nests or instruments"
                );
                context.warn(Warning::new("at_bound", text));
                // Elasticities grow as 1 / (1 − ρ), so the bound alone would set their size.
                let failure = Failure::new("rho_at_bound", "the elasticities would only reflect the bound on `rho`");
                for row in rows.iter_mut().filter(is_elasticity) {
                    *row = Estimate::failed(row.parameter.clone(), failure.clone());
                }
            } else {
                let text = format!("{stop}, so the other estimates and any elasticities reflect it; widen `bounds`");
                context.warn(Warning::new("at_bound", text));
                for row in rows.iter_mut().filter(is_elasticity).filter(|row| row.get("at_bound").is_none()) {
                    row.extra.push(("at_bound".to_string(), 1.0));
                }
            }
        }
        let mean = rows.iter().find(|row| row.parameter == MEAN_ELASTICITY).and_then(|row| row.estimate);
        mean.into_iter().for_each(|mean| doubt_elasticity(mean, context));
    }
}

/// Warns if demand rises with the price.
pub(crate) fn doubt_elasticity(mean: f64, context: &Context) {
    if mean > 0.0 {
        let text = format!(
            "the mean own-price elasticity is positive ({mean:.3}), so demand would rise with the price; the \
             instruments may be weak, or correlated with ξ"
        );
        context.warn(Warning::new("positive_elasticity", text));
    }
}
