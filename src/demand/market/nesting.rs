//! What nests add to one market's choices under random coefficients (Grigolon and Verboven 2014).
//!
//! With c_jr the probability of j within its nest, and λ = 1/(1 − ρ) for that nest, type r's probability has the
//! derivative `∂p_jr/∂u_kr = p_jr (λ·[j = k] − ρλ·[same nest]·c_kr − p_kr)`.

use super::Nests;
use super::choices::Utilities;
use crate::numeric::kernels::{self, Matrix, add_scaled, triple_dot};

pub(super) struct Nesting {
    /// The ρ of each product's nest.
    pub rhos: Vec<f64>,
    codes: Vec<u32>,
    /// c_jr, by product.
    pub conditional: Vec<Vec<f64>>,
    /// For each ρ, the derivative of each share by it.
    pub to_rho: Vec<Vec<f64>>,
}

/// Replaces `rows` by their exponentials over those of each column's sum, which includes `exp(floor)`,
/// and returns the logarithms of the results.
fn normalise(rows: &mut [Vec<f64>], floor: f64) -> Vec<Vec<f64>> {
    let mut largest = vec![floor; rows[0].len()];
    rows.iter().for_each(|row| largest.iter_mut().zip(row).for_each(|(largest, value)| *largest = largest.max(*value)));
    rows.iter_mut().for_each(|row| add_scaled(row, -1.0, &largest));
    let mut logarithms = rows.to_vec();
    let mut totals: Vec<f64> = largest.iter().map(|largest| libm::exp(floor - largest)).collect();
    for row in rows.iter_mut() {
        kernels::exp(row);
        add_scaled(&mut totals, 1.0, row);
    }
    rows.iter_mut().for_each(|row| row.iter_mut().zip(&totals).for_each(|(value, total)| *value /= total));
    let totals: Vec<f64> = totals.into_iter().map(libm::log).collect();
    logarithms.iter_mut().for_each(|row| add_scaled(row, -1.0, &totals));
    logarithms
}

impl Nesting {
    /// Writes p_jr to `probabilities`.
    pub fn new(market: Utilities, nests: &Nests, mean_utility: &[f64], probabilities: &mut Matrix) -> Self {
        let Nests { groups: nests, rho_places } = nests;
        let rhos: Vec<f64> = rho_places.iter().map(|&place| market.rhos[place]).collect();
        let types = market.weights.len();
        let members = nests.members();
        let scaled_utility = |&j: &usize| {
            let rho = rhos[j];
            let mut row = vec![mean_utility[j] / (1.0 - rho); types];
            for (values, coefficients) in market.characteristics.iter().zip(market.coefficients) {
                add_scaled(&mut row, values[j] / (1.0 - rho), coefficients);
            }
            row
        };
        let mut conditional = vec![Vec::new(); mean_utility.len()];
        let mut logarithms = vec![Vec::new(); mean_utility.len()];
        let mut of_nests = Vec::new();
        let mut entropies = Vec::new();
        for members in &members {
            let mut rows: Vec<Vec<f64>> = members.iter().map(scaled_utility).collect();
            let rho = rhos[members[0]];
            let first = rows[0].clone();
            let logs = normalise(&mut rows, f64::NEG_INFINITY);
            of_nests.push(first.iter().zip(&logs[0]).map(|(utility, log)| (1.0 - rho) * (utility - log)).collect());
            entropies.push(
                (0..types)
                    .map(|r| -rows.iter().zip(&logs).map(|(row, log)| row[r] * log[r]).sum::<f64>())
                    .collect::<Vec<_>>(),
            );
            for (&j, (row, log)) in members.iter().zip(rows.into_iter().zip(logs)) {
                conditional[j] = row;
                logarithms[j] = log;
            }
        }
        normalise(&mut of_nests, 0.0);
        // A larger ρ lowers the worth of its nests by their entropy, and so raises every product's chances.
        let mut mean_entropies = vec![vec![0.0; types]; market.rhos.len()];
        for ((members, of_nest), entropy) in members.iter().zip(&of_nests).zip(&entropies) {
            let sums = mean_entropies[rho_places[members[0]]].iter_mut();
            sums.zip(of_nest.iter().zip(entropy))
                .for_each(|(sum, (probability, entropy))| *sum += probability * entropy);
        }
        probabilities.reshape(mean_utility.len(), types);
        let mut to_rho = vec![vec![0.0; mean_utility.len()]; market.rhos.len()];
        for (j, row) in probabilities.chunks_exact_mut(types).enumerate() {
            let of_nest = &of_nests[nests.codes[j] as usize];
            let entropy = &entropies[nests.codes[j] as usize];
            let rho = rhos[j];
            for r in 0..types {
                row[r] = conditional[j][r] * of_nest[r];
                to_rho[rho_places[j]][j] +=
                    market.weights[r] * row[r] * (logarithms[j][r] + rho * entropy[r]) / (1.0 - rho);
            }
            for (slopes, mean_entropy) in to_rho.iter_mut().zip(&mean_entropies) {
                slopes[j] += triple_dot(row, mean_entropy, market.weights);
            }
        }
        Self { rhos, codes: nests.codes.clone(), conditional, to_rho }
    }

    /// For each j in `group`, `ρλ Σ_r weights[r] p_jr Σ_k c_kr value(k)`, over the k of the group in j's nest.
    pub fn within(
        &self,
        probabilities: &Matrix,
        group: &[usize],
        value: impl Fn(usize) -> f64,
        weights: &[f64],
    ) -> Vec<f64> {
        let mut sums = std::collections::HashMap::new();
        for &k in group {
            let sum = sums.entry(self.codes[k]).or_insert_with(|| vec![0.0; weights.len()]);
            add_scaled(sum, self.rhos[k] / (1.0 - self.rhos[k]) * value(k), &self.conditional[k]);
        }
        let row = |j: usize| &probabilities[j * weights.len()..][..weights.len()];
        group.iter().map(|&j| triple_dot(row(j), &sums[&self.codes[j]], weights)).collect()
    }
}
