//! S₂, the quasi-likelihood ratio: the distance from a vector of means to the null, in the metric
//! of their covariance.

/// Room for problems of one size, since there is one for every cube of every resample.
pub(super) struct Projection {
    inequalities: usize,
    /// The rows of [Σ m], exchanged on the binding moments.
    tableau: Vec<f64>,
    means: Vec<f64>,
    sds: Vec<f64>,
    binding: Vec<bool>,
}

impl Projection {
    pub fn new(inequalities: usize, size: usize) -> Self {
        let (means, sds) = (vec![0.0; size], vec![0.0; size]);
        Self { inequalities, tableau: vec![0.0; size * (size + 1)], means, sds, binding: vec![false; size] }
    }

    /// The least (m - t)'Σ⁻¹(m - t) with t ≥ 0 for the inequalities and t = 0 for the rest.
    /// `covariance(i, j)` is read for i ≤ j. NaN if Σ is too near to singular.
    ///
    /// At the solution t = m + Σλ with λ ≥ 0, t ≥ 0 and λ't = 0. Murty's rule, to exchange the first
    /// pair with a negative member, reaches it in finitely many steps when Σ is positive definite.
    pub fn distance(&mut self, mean: impl Fn(usize) -> f64, covariance: impl Fn(usize, usize) -> f64) -> f64 {
        let size = self.means.len();
        if (0..size).all(|j| if j < self.inequalities { mean(j) >= 0.0 } else { mean(j) == 0.0 }) {
            return 0.0;
        }
        for j in 0..size {
            self.sds[j] = covariance(j, j).sqrt();
            self.means[j] = mean(j) / self.sds[j];
            self.tableau[j * (size + 1) + size] = self.means[j];
            for i in 0..=j {
                let correlation = covariance(i, j) / (self.sds[i] * self.sds[j]);
                (self.tableau[i * (size + 1) + j], self.tableau[j * (size + 1) + i]) = (correlation, correlation);
            }
        }
        self.binding.fill(false);
        for _ in 0..1000 * size {
            let value = |j: usize| self.tableau[j * (size + 1) + size];
            let free = (self.inequalities..size).find(|&j| !self.binding[j]);
            let Some(j) = free.or_else(|| (0..self.inequalities).find(|&j| value(j) < -1e-12)) else {
                return (0..size).filter(|&j| self.binding[j]).map(|j| -value(j) * self.means[j]).sum::<f64>() + 0.0;
            };
            if self.tableau[j * (size + 1) + j] < 1e-12 {
                break;
            }
            self.exchange(j);
        }
        f64::NAN
    }

    /// Solves row `j` for its own variable, and puts that into the other rows.
    fn exchange(&mut self, j: usize) {
        let width = self.means.len() + 1;
        let (before, rest) = self.tableau.split_at_mut(j * width);
        let (own, after) = rest.split_at_mut(width);
        let inverse = 1.0 / std::mem::replace(&mut own[j], -1.0);
        own.iter_mut().for_each(|value| *value *= -inverse);
        for row in before.chunks_exact_mut(width).chain(after.chunks_exact_mut(width)) {
            let factor = std::mem::take(&mut row[j]);
            row.iter_mut().zip(&*own).for_each(|(value, own)| *value += factor * own);
        }
        self.binding[j] = !self.binding[j];
    }
}
