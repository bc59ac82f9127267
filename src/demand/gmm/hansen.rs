//! Hansen's (1982) test that the moments beyond the number of parameters hold too.

use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor};

use super::{Concentrated, MarketData};
use crate::data::write::rounded_text;
use crate::numeric::linear::{Basis, norm};
use crate::traits::{Context, Estimate};

#[derive(Clone, Copy)]
pub(in crate::demand) struct HansenTest {
    j: f64,
    degrees_of_freedom: usize,
    p_value: f64,
}

impl HansenTest {
    /// `at` is the objective at `free`, under the efficient weight. `None` if no moment is left to test.
    ///
    /// J is the least objective with δ linear in θ. At an efficient estimate that is the objective itself. At any other
    /// consistent one it has the same limit, with no second search.
    pub fn new(data: &MarketData, at: &Concentrated, free: &[f64]) -> Option<Self> {
        let mut directions = Basis::default();
        for (i, slope) in at.slopes.column_iter().enumerate() {
            // A parameter that its bound holds cannot fit the moments. Only those of θ have bounds.
            if !data.search.variables.get(i).is_some_and(|variable| variable.is_at_bound(free[i])) {
                directions.add(slope.iter().copied().collect(), slope.norm());
            }
        }
        if at.residual.len() <= at.beta.len() + at.slopes.ncols() {
            return None;
        }
        let degrees_of_freedom = at.residual.len() - at.beta.len() - directions.columns.len();
        let explained = norm(directions.coordinates(at.residual.as_slice()).as_slice());
        let j = (at.objective - explained * explained).max(0.0);
        let p_value = p_value(j, degrees_of_freedom as f64, data.errors.clusters())?;
        Some(Self { j, degrees_of_freedom, p_value })
    }

    /// Describes the test, and adds its columns to the `rows`.
    pub fn report(&self, rows: &mut [Estimate], context: &Context) {
        let Self { j, degrees_of_freedom, p_value } = *self;
        let degrees = if degrees_of_freedom == 1 { "degree" } else { "degrees" };
        context.describe(format!(
            "Hansen's J: {} with {degrees_of_freedom} {degrees} of freedom, p-value {}.",
            rounded_text(j),
            rounded_text(p_value)
        ));
        let columns = [("hansen_j", j), ("hansen_df", degrees_of_freedom as f64), ("hansen_p", p_value)];
        rows.iter_mut().for_each(|row| row.extra.extend(columns.map(|(name, value)| (name.to_string(), value))));
    }
}

/// From χ², or with clusters from Hotelling's T², which allows for a weight that is estimated from few of them.
fn p_value(j: f64, freedom: f64, clusters: Option<usize>) -> Option<f64> {
    if !j.is_finite() {
        return None;
    }
    let Some(clusters) = clusters.map(|count| count as f64) else { return Some(ChiSquared::new(freedom).ok()?.sf(j)) };
    let ratio = j * (clusters - freedom) / (clusters * freedom);
    Some(FisherSnedecor::new(freedom, clusters - freedom).ok()?.sf(ratio))
}
