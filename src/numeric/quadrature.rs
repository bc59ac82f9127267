//! Rules for integrating over independent standard normal variables, and over an interval.

use std::sync::LazyLock;

use nalgebra::{DMatrix, SymmetricEigen};
use rand::RngExt;
use rand::seq::SliceRandom;
use rand_distr::StandardNormal;

use super::kernels::{add_scaled, dot};
use super::normal;
use crate::random::Rng;

#[derive(Clone, Debug)]
pub(crate) struct Rule {
    pub weights: Vec<f64>,
    /// For each dimension, one value a node.
    pub nodes: Vec<Vec<f64>>,
}

/// Lanczos vectors with more numbers than this are not worth their memory.
const KEPT_CELLS: usize = 1 << 18;

/// Lanczos's method on one rule's nodes, as far as it has gone.
#[derive(Debug, Default)]
pub(crate) struct Lanczos {
    basis: Vec<Vec<f64>>,
    diagonal: Vec<f64>,
    off_diagonal: Vec<f64>,
}

impl Rule {
    fn equally_weighted(nodes: Vec<Vec<f64>>, size: usize) -> Self {
        Self { weights: vec![1.0 / size as f64; size], nodes }
    }

    /// For consumers who are all alike.
    pub fn one_type() -> Self {
        Self::equally_weighted(Vec::new(), 1)
    }

    /// The nodes Φ⁻¹((i - ½) / size).
    pub fn quantile(size: usize) -> Self {
        let nodes = (0..size).map(|i| normal::quantile((i as f64 + 0.5) / size as f64)).collect();
        Self::equally_weighted(vec![nodes], size)
    }

    pub fn gauss_hermite(size: usize) -> Self {
        let off_diagonal: Vec<f64> = (1..size).map(|k| (k as f64).sqrt()).collect();
        Self::from_recurrence(&vec![0.0; size], &off_diagonal, 1.0)
    }

    pub fn monte_carlo(size: usize, dimensions: usize, rng: &mut Rng) -> Self {
        let nodes = (0..dimensions).map(|_| (0..size).map(|_| rng.sample(StandardNormal)).collect()).collect();
        Self::equally_weighted(nodes, size)
    }

    /// The points of [`halton`] from the `first` on.
    pub fn halton(first: usize, size: usize, dimensions: usize) -> Self {
        let normals = |uniform: Vec<f64>| uniform.into_iter().map(normal::quantile).collect();
        Self::equally_weighted(halton(first..first + size, dimensions).into_iter().map(normals).collect(), size)
    }

    /// Modified Latin hypercube sampling (Hess, Train and Polak 2006): in each dimension, evenly spaced probabilities
    /// with one random shift, in random order.
    pub fn latin_hypercube(size: usize, dimensions: usize, rng: &mut Rng) -> Self {
        let dimension = |_| {
            // A shift too near 0 or 1 would round to an infinite node.
            let shift: f64 = rng.random_range(1e-9..1.0 - 1e-9);
            let mut nodes: Vec<f64> = (0..size).map(|i| normal::quantile((i as f64 + shift) / size as f64)).collect();
            nodes.shuffle(rng);
            nodes
        };
        Self::equally_weighted((0..dimensions).map(dimension).collect(), size)
    }

    /// The product of `dimensions` copies of a one-dimensional rule.
    pub fn power(&self, dimensions: usize) -> Self {
        let size = self.weights.len();
        let total = size.pow(dimensions as u32);
        let digit = |index: usize, dimension: usize| index / size.pow(dimension as u32) % size;
        Self {
            weights: (0..total).map(|i| (0..dimensions).map(|d| self.weights[digit(i, d)]).product()).collect(),
            nodes: (0..dimensions).map(|d| (0..total).map(|i| self.nodes[0][digit(i, d)]).collect()).collect(),
        }
    }

    /// The one-dimensional rule that this is a [`Rule::power`] of, if there is one and it is not this rule itself.
    pub fn root(&self) -> Option<Self> {
        let dimensions = Some(self.nodes.len()).filter(|&dimensions| dimensions > 1)?;
        let size = libm::pow(self.weights.len() as f64, 1.0 / dimensions as f64).round() as usize;
        if size.checked_pow(dimensions as u32) != Some(self.weights.len()) {
            return None;
        }
        let mass: f64 = self.weights[..size].iter().sum();
        let weights = self.weights[..size].iter().map(|weight| weight / mass).collect();
        let root = Self { weights, nodes: vec![self.nodes[0][..size].to_vec()] };
        let power = root.power(dimensions);
        let is_close = |(own, other): (&f64, &f64)| (own - other).abs() <= 1e-13 * own.abs();
        (power.nodes == self.nodes && self.weights.iter().zip(&power.weights).all(is_close)).then_some(root)
    }

    /// The Gauss rule of this one-dimensional rule's own measure: `size` nodes that give the same
    /// first 2·size moments. `None` if the measure has too few distinct nodes or a negative weight.
    /// `lanczos` carries the work from one size to the next.
    pub fn compress(&self, size: usize, lanczos: &mut Lanczos) -> Option<Self> {
        let Lanczos { basis, diagonal, off_diagonal } = lanczos;
        let mass: f64 = self.weights.iter().sum();
        if basis.is_empty() {
            basis.push(self.weights.iter().map(|weight| (weight / mass).sqrt()).collect());
        }
        // Orthogonalising against every earlier vector keeps the method stable.
        for k in diagonal.len()..size {
            let mut next: Vec<f64> = basis[k].iter().zip(&self.nodes[0]).map(|(q, x)| q * x).collect();
            let own = dot(&next, &basis[k]);
            for earlier in basis.iter().rev() {
                let overlap = dot(&next, earlier);
                add_scaled(&mut next, -overlap, earlier);
            }
            let length = Some(dot(&next, &next).sqrt()).filter(|&length| length > 1e-6)?;
            diagonal.push(own);
            off_diagonal.push(length);
            basis.push(next.into_iter().map(|value| value / length).collect());
        }
        let rule = Self::from_recurrence(&diagonal[..size], off_diagonal, mass);
        if size * self.weights.len() > KEPT_CELLS {
            *lanczos = Lanczos::default();
        }
        Some(rule)
    }

    /// Golub and Welsch: the nodes are the eigenvalues of the orthogonal polynomials' recurrence.
    fn from_recurrence(diagonal: &[f64], off_diagonal: &[f64], mass: f64) -> Self {
        let size = diagonal.len();
        let eigen = SymmetricEigen::new(DMatrix::from_fn(size, size, |i, j| match i.abs_diff(j) {
            0 => diagonal[i],
            1 => off_diagonal[i.min(j)],
            _ => 0.0,
        }));
        Self {
            weights: eigen.eigenvectors.row(0).iter().map(|first| mass * first * first).collect(),
            nodes: vec![eigen.eigenvalues.iter().copied().collect()],
        }
    }
}

/// The integral of a smooth function of moderate size, to about 1e-13. A Gauss-Legendre rule is
/// applied to halves of the interval until they agree with the whole.
pub(crate) fn integrate(function: impl Fn(f64) -> f64, from: f64, to: f64) -> f64 {
    const DEEPEST: u32 = 30;
    static LEGENDRE: LazyLock<Rule> = LazyLock::new(|| {
        let off_diagonal: Vec<f64> = (1..12).map(f64::from).map(|k| k / (4.0 * k * k - 1.0).sqrt()).collect();
        Rule::from_recurrence(&[0.0; 12], &off_diagonal, 2.0)
    });
    let panel = |from: f64, to: f64| {
        let (half, nodes) = (0.5 * (to - from), LEGENDRE.nodes[0].iter().zip(&LEGENDRE.weights));
        half * nodes.map(|(node, weight)| weight * function(from + half * (1.0 + node))).sum::<f64>()
    };
    let (mut total, mut pending) = (0.0, vec![(from, to, panel(from, to), 0)]);
    while let Some((from, to, whole, depth)) = pending.pop() {
        let middle = 0.5 * (from + to);
        let (left, right) = (panel(from, middle), panel(middle, to));
        if (left + right - whole).abs() > 1e-13 && depth < DEEPEST {
            pending.extend([(from, middle, left, depth + 1), (middle, to, right, depth + 1)]);
        } else {
            total += left + right;
        }
    }
    total
}

/// Points of the Halton sequence in the unit cube, by dimension.
pub(crate) fn halton(points: std::ops::Range<usize>, dimensions: usize) -> Vec<Vec<f64>> {
    // The early points of sequences in neighbouring bases rise together, so they are passed over.
    const SKIPPED: usize = 1000;
    let primes = (2usize..).filter(|&n| (2..n).all(|divisor| n % divisor != 0)).take(dimensions);
    primes.map(|base| points.clone().map(|index| radical_inverse(SKIPPED + index, base)).collect()).collect()
}

fn radical_inverse(mut index: usize, base: usize) -> f64 {
    let (mut value, mut unit) = (0.0, 1.0);
    while index > 0 {
        unit /= base as f64;
        value += unit * (index % base) as f64;
        index /= base;
    }
    value
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::test_rng;

    fn integral(rule: &Rule, f: impl Fn(&[f64]) -> f64) -> f64 {
        let at = |i: usize| rule.nodes.iter().map(|dimension| dimension[i]).collect::<Vec<_>>();
        rule.weights.iter().enumerate().map(|(i, weight)| weight * f(&at(i))).sum()
    }

    #[test]
    fn every_rule_integrates_a_lognormal() {
        let rules = [
            (Rule::gauss_hermite(12).power(2), 1e-13),
            (Rule::sparse_grid(9, 2), 1e-12),
            (Rule::latin_hypercube(20_000, 2, &mut test_rng(1)), 3e-3),
            (Rule::quantile(300).power(2), 2e-3),
            (Rule::halton(0, 5000, 2), 2e-3),
            (Rule::monte_carlo(50_000, 2, &mut test_rng(1)), 1e-2),
        ];
        for (rule, tolerance) in rules {
            let value = integral(&rule, |v| (0.3 * v[0] - 0.4 * v[1]).exp());
            assert!((value - 0.125f64.exp()).abs() < tolerance, "{value}");
        }
    }

    #[test]
    fn a_compressed_rule_keeps_the_moments_of_its_draws() {
        let draws = Rule::monte_carlo(1000, 1, &mut test_rng(2));
        let lanczos = &mut Lanczos::default();
        for size in [64, 8, 256] {
            let compressed = draws.compress(size, lanczos).unwrap();
            assert_eq!(compressed.nodes, draws.compress(size, &mut Lanczos::default()).unwrap().nodes);
            for power in 0..16 {
                let moment = |rule| integral(rule, |v| (v[0] + 1.0).powi(power));
                assert!((moment(&compressed) / moment(&draws) - 1.0).abs() < 1e-11, "{size} {power}");
            }
        }
        assert!(
            Rule::equally_weighted(vec![[1.0, 2.0].repeat(50)], 100).compress(8, &mut Lanczos::default()).is_none()
        );
    }
}
