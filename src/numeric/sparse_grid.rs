//! Smolyak's sparse grids of Gauss–Hermite rules, as in Heiss and Winschel (2008).

use indexmap::IndexMap;

use super::quadrature::Rule;

fn binomial(n: usize, k: usize) -> f64 {
    (0..k).map(|i| n.saturating_sub(i) as f64 / (i + 1) as f64).product::<f64>().round()
}

/// Each way to deal `total` units out to so many `places`.
fn deals(total: usize, places: usize) -> Vec<Vec<usize>> {
    if places == 1 {
        return vec![vec![total]];
    }
    let ending_in = |last: usize| {
        let mut all = deals(total - last, places - 1);
        all.iter_mut().for_each(|deal| deal.push(last));
        all
    };
    (0..=total).flat_map(ending_in).collect()
}

impl Rule {
    /// The nodes that a sparse grid has before equal ones are joined.
    pub fn sparse_grid_size(level: usize, dimensions: usize) -> f64 {
        let totals = level.saturating_sub(dimensions)..level;
        totals.map(|total| binomial((total + 2 * dimensions).saturating_sub(1), total)).sum()
    }

    /// It is exact for polynomials of total degree 2·level − 1. Some weights are negative.
    pub fn sparse_grid(level: usize, dimensions: usize) -> Self {
        let rules: Vec<Self> = (1..=level).map(Self::gauss_hermite).collect();
        if dimensions == 0 {
            return Self::one_type();
        }
        // The grid is a signed sum of small product rules. Their nodes are known by their bits, so that equal ones join.
        let mut weights: IndexMap<Vec<u64>, f64> = IndexMap::new();
        for total in level.saturating_sub(dimensions)..level {
            let short = level - 1 - total;
            let factor = binomial(dimensions - 1, short) * if short.is_multiple_of(2) { 1.0 } else { -1.0 };
            for deal in deals(total, dimensions) {
                let mut product = vec![(Vec::new(), factor)];
                for rule in deal.into_iter().map(|place| &rules[place]) {
                    product = product.iter().flat_map(|(point, weight)| rule.extended(point, *weight)).collect();
                }
                for (point, weight) in product {
                    *weights.entry(point).or_default() += weight;
                }
            }
        }
        let dimension = |place: usize| weights.keys().map(|point| f64::from_bits(point[place])).collect();
        Self { nodes: (0..dimensions).map(dimension).collect(), weights: weights.into_values().collect() }
    }

    /// A point with one more dimension, at each node of this one-dimensional rule.
    fn extended(&self, point: &[u64], weight: f64) -> Vec<(Vec<u64>, f64)> {
        let at = |(&node, own): (&f64, &f64)| {
            // Zero is the one node that rules of different sizes share, but for rounding.
            let node = if node.abs() < 1e-10 { 0.0 } else { node };
            ([point, &[f64::to_bits(node)]].concat(), weight * own)
        };
        self.nodes[0].iter().zip(&self.weights).map(at).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_has_the_moments_of_the_normal_up_to_its_degree() {
        let moments = [1.0, 0.0, 1.0, 0.0, 3.0, 0.0, 15.0, 0.0];
        for dimensions in 1..=5 {
            let rule = Rule::sparse_grid(4, dimensions);
            assert!(rule.weights.len() as f64 <= Rule::sparse_grid_size(4, dimensions));
            for powers in (0..8).flat_map(|degree| deals(degree, dimensions)) {
                let at = |r: usize| powers.iter().zip(&rule.nodes).map(|(&k, v)| v[r].powi(k as i32)).product::<f64>();
                let integral: f64 = rule.weights.iter().enumerate().map(|(r, weight)| weight * at(r)).sum();
                assert!((integral - powers.iter().map(|&k| moments[k]).product::<f64>()).abs() < 1e-11, "{powers:?}");
            }
        }
    }
}
