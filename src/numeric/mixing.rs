//! How well Markov chains have mixed, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

use super::kernels::dot;
use super::{normal, sample};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Mixing {
    /// The larger of the rank-normalised split R̂ of the draws and that of their distance from the median.
    pub r_hat: f64,
    /// The bulk effective sample size of all the chains together.
    pub effective_size: f64,
}

/// From chains of one length, at least 4. A chain that never moves gives an infinite R̂.
pub(crate) fn diagnose(chains: &[Vec<f64>]) -> Mixing {
    let half = chains[0].len() / 2;
    let draws: Vec<f64> = chains.iter().flat_map(|chain| &chain[..2 * half]).copied().collect();
    let median = sample::quantile(sample::sort(&mut draws.clone()), 0.5);
    let folded: Vec<f64> = draws.iter().map(|draw| (draw - median).abs()).collect();
    let (bulk, tails) = (Halves::new(&draws, half), Halves::new(&folded, half));
    Mixing { r_hat: bulk.r_hat().max(tails.r_hat()), effective_size: bulk.effective_size() }
}

/// The normal scores of the draws, in half chains that are centred on their own means.
struct Halves {
    centred: Vec<Vec<f64>>,
    /// The variance within half chains, and the estimate that counts that between them too.
    within: f64,
    overall: f64,
}

impl Halves {
    fn new(draws: &[f64], length: usize) -> Self {
        let mut sorted = draws.to_vec();
        let sorted = sample::sort(&mut sorted);
        let score = |draw: &f64| {
            let rank = (sorted.partition_point(|other| other < draw)
                + sorted.partition_point(|other| other <= draw)
                + 1) as f64;
            normal::quantile((rank / 2.0 - 0.375) / (draws.len() as f64 + 0.25))
        };
        let mut centred: Vec<Vec<f64>> =
            draws.chunks_exact(length).map(|half| half.iter().map(score).collect()).collect();
        let means: Vec<f64> = centred.iter().map(|half| sample::mean(half)).collect();
        centred.iter_mut().zip(&means).for_each(|(half, mean)| half.iter_mut().for_each(|score| *score -= mean));
        let squares = centred.iter().map(|half| dot(half, half)).sum::<f64>() / centred.len() as f64;
        let overall = squares / length as f64 + sample::covariance(&means, &means);
        Self { centred, within: squares / (length - 1) as f64, overall }
    }

    fn r_hat(&self) -> f64 {
        if self.within > 1e-20 { (self.overall / self.within).sqrt() } else { f64::INFINITY }
    }

    /// Geyer's initial monotone sequence: autocorrelations are summed in pairs while those fall and stay positive.
    fn effective_size(&self) -> f64 {
        let length = self.centred[0].len();
        let total = (length * self.centred.len()) as f64;
        let correlation = |lag: usize| {
            let covariance =
                self.centred.iter().map(|half| dot(&half[lag..], &half[..length - lag])).sum::<f64>() / total;
            if lag == 0 { 1.0 } else { 1.0 - (self.within - covariance) / self.overall }
        };
        let (mut time, mut last) = (-1.0, f64::INFINITY);
        for pair in (0..length / 2).map(|k| correlation(2 * k) + correlation(2 * k + 1)).take_while(|&pair| pair > 0.0)
        {
            last = last.min(pair);
            time += 2.0 * last;
        }
        total / f64::max(time, 1.0 / libm::log10(total))
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use rand_distr::StandardNormal;

    use super::*;
    use crate::random::test_rng;

    fn autoregression(seed: u64, rho: f64) -> Vec<f64> {
        let rng = &mut test_rng(seed);
        std::iter::successors(Some(0.0), |last| Some(rho * last + rng.sample::<f64, _>(StandardNormal)))
            .take(20_000)
            .collect()
    }

    #[test]
    fn an_autoregression_has_its_known_effective_size() {
        for rho in [0.0, 0.8] {
            let found = diagnose(&[1, 2, 3, 4].map(|seed| autoregression(seed, rho)));
            let expected = 80_000.0 * (1.0 - rho) / (1.0 + rho);
            assert!((found.effective_size / expected - 1.0).abs() < 0.08 && found.r_hat < 1.002, "{found:?}");
        }
    }

    #[test]
    fn chains_that_differ_in_place_or_spread_or_never_move_are_caught() {
        for (shift, scale) in [(1.0, 1.0), (0.0, 3.0), (0.0, 0.0)] {
            let other = autoregression(2, 0.0).iter().map(|draw| shift + scale * draw).collect();
            assert!(diagnose(&[autoregression(1, 0.0), other]).r_hat > 1.1);
        }
    }
}
