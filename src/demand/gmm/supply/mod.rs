//! Demand and supply estimated together, as in Berry, Levinsohn and Pakes (1995).

mod moments;
mod optimal;
mod side;
mod start;

use super::{Estimates, Gmm, HansenTest, LinearMoments, MarketData, Solved};
use crate::data::Table;
use crate::demand::market::Inversion;
use crate::failure::Failure;
use crate::numeric::minimize::Variable;
use crate::traits::Context;
use moments::{JointFit, JointMoments};
use optimal::FirstEstimates;

pub(super) use side::SupplySide;

/// The last step's minimum under one set of instruments.
struct JointSolution {
    solved: Solved,
    /// The free elements of θ, then the α.
    free: Vec<f64>,
    fit: JointFit,
}

impl Gmm {
    /// The estimates, and Hansen's test of the study's instruments.
    pub(super) fn solve_with_supply(
        &self,
        table: &Table,
        (data, of_demand, supply): (&MarketData, &LinearMoments, &SupplySide),
        inversion: &mut Inversion,
        context: &Context,
    ) -> Result<(Solved, Option<HansenTest>), Failure> {
        let model = &self.setup.model;
        let search = &start::search(model, data, supply);
        let moments = JointMoments { data, supply, of_demand, of_costs: &supply.moments, search };

        // Estimate with the study's instruments, and test them.
        let start = start::first(model, moments, inversion)?;
        let mut solution = self.solve_jointly(moments, inversion, start, context)?;
        let hansen_test = self.test_jointly(moments, &solution);

        // Estimate again with the optimal instruments that those estimates imply.
        if let Some(equation) = model.costs.as_ref().filter(|_| self.optimal_instruments) {
            let first = FirstEstimates { model, equation, table, moments, fit: &solution.fit, free: &solution.free };
            let [of_demand, of_costs] = &first.optimal_moments(inversion)?;
            let optimal = JointMoments { of_demand, of_costs, ..moments };
            let earlier = solution.solved.evaluations;
            solution = self.solve_jointly(optimal, inversion, search.from(&solution.free), context)?;
            solution.solved.evaluations += earlier;
        }
        supply.doubt(&solution.fit.unweighted.costs, context);
        Ok((solution.solved, hansen_test))
    }

    /// One or two steps of GMM.
    fn solve_jointly(
        &self,
        moments: JointMoments,
        inversion: &mut Inversion,
        mut start: Vec<Variable>,
        context: &Context,
    ) -> Result<JointSolution, Failure> {
        let JointMoments { data, supply, search, .. } = moments;
        let mut objective = moments.weighted(None)?;
        if self.initial_update {
            let free: Vec<f64> = start.iter().map(|variable| variable.start).collect();
            objective = moments.weighted(Some(moments.covariance(&objective.fit(inversion, &free)?, true)))?;
        }
        let mut evaluations = 0;
        let mut step = 1;
        loop {
            let mut found = self.setup.solver.minimize(data, inversion, &objective, start, context)?;
            found.minimum = search.identified(found.minimum)?;
            evaluations += found.minimum.evaluations;

            // The covariance of the moments gives the last step its standard errors, and the next step its weight.
            let free = found.minimum.at.clone();
            let fit = objective.fit(inversion, &free)?;
            let is_last = step == self.steps;
            let covariance = moments.covariance(&fit, !is_last);
            if is_last {
                let values = [fit.beta.clone(), free[..search.indices.len()].to_vec(), fit.gamma.clone()];
                let estimates =
                    Estimates::joint(data, &objective.weighted, &fit.at, &covariance, &supply.price_places, values);
                return Ok(JointSolution {
                    solved: Solved { found, estimates, at: fit.at.clone(), evaluations },
                    free,
                    fit,
                });
            }
            objective = moments.weighted(Some(covariance))?;
            start = search.from(&free);
            step += 1;
        }
    }

    fn test_jointly(
        &self,
        moments: JointMoments,
        JointSolution { free, fit, .. }: &JointSolution,
    ) -> Option<HansenTest> {
        if self.steps == 2 {
            return HansenTest::new(moments.data, &fit.at, free);
        }
        // The test needs the efficient weight, which one step has not made.
        let efficient = moments.weighted(Some(moments.covariance(fit, true))).ok()?;
        HansenTest::new(moments.data, &efficient.concentrate(&fit.unweighted), free)
    }
}
