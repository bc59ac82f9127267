//! The variances of equation (4.8), by which the studentised statistic divides each moment.

use crate::demand::zeros::{Position, Problem};

/// A variance of zero, as in data with no noise, is raised to this.
const LEAST_VARIANCE: f64 = 1e-16;

/// One over the standard deviation of each cube's upper moment and of its lower one, at `position`.
/// Each variance has `iota` times that of the moment over all rows added to it.
pub(super) fn factors(problem: &Problem, mean_utility: &[f64], position: &Position, iota: f64) -> [Vec<f64>; 2] {
    let markets = &problem.markets;
    let count = markets.ranges.len() as f64;
    let market_of: Vec<usize> =
        markets.ranges.iter().enumerate().flat_map(|(t, range)| range.clone().map(move |_| t)).collect();
    let all_rows: Vec<u32> = (0..market_of.len() as u32).collect();
    let [lower, upper] = problem.residuals(mean_utility, position);
    [upper, lower].map(|residuals| {
        // The variance over markets of the sum over some rows. Reading a market's sum clears it for the next cube.
        let mut sums = vec![0.0; markets.ranges.len()];
        let mut variance = |rows: &[u32]| {
            rows.iter().for_each(|&row| sums[market_of[row as usize]] += residuals[row as usize]);
            let mut total = 0.0;
            let mut squares = 0.0;
            for &row in rows {
                let sum = std::mem::take(&mut sums[market_of[row as usize]]);
                total += sum;
                squares += sum * sum;
            }
            squares / count - (total / count).powi(2)
        };
        let floor = iota * variance(&all_rows);
        problem.choice.cubes.members().map(|rows| 1.0 / (variance(rows) + floor).max(LEAST_VARIANCE).sqrt()).collect()
    })
}
