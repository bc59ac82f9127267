//! How much to add to a count of sales so that its logarithm is unbiased.

use crate::numeric::normal;

/// A binomial distribution, without the tails that are too light to matter.
struct Binomial {
    first: f64,
    probabilities: Vec<f64>,
}

impl Binomial {
    fn new(trials: f64, p: f64) -> Self {
        const NEGLIGIBLE: f64 = 1e-22;
        let mode = ((trials + 1.0) * p).floor().min(trials);
        let odds = p / (1.0 - p);
        // The ratio of the probability of k + 1 to that of k.
        let ratio = |k: f64| (trials - k) / (k + 1.0) * odds;
        let side = |step: &dyn Fn(f64, f64) -> f64| {
            let terms = std::iter::successors(Some((0.0, 1.0)), |&(distance, weight)| {
                Some((distance + 1.0, step(distance, weight)))
            });
            terms.map(|(_, weight)| weight).take_while(|&weight| weight > NEGLIGIBLE).collect::<Vec<f64>>()
        };
        let mut probabilities =
            side(&|distance, weight| if distance < mode { weight / ratio(mode - distance - 1.0) } else { 0.0 });
        let first = mode + 1.0 - probabilities.len() as f64;
        probabilities.reverse();
        probabilities.extend(&side(&|distance, weight| weight * ratio(mode + distance))[1..]);
        let total: f64 = probabilities.iter().sum();
        probabilities.iter_mut().for_each(|probability| *probability /= total);
        Self { first, probabilities }
    }

    fn mean_of(&self, f: impl Fn(f64) -> f64) -> f64 {
        self.probabilities.iter().enumerate().map(|(i, probability)| probability * f(self.first + i as f64)).sum()
    }
}

/// The root in (0, 1] of an increasing function, by bisection on its logarithm.
fn root(increasing: impl Fn(f64) -> f64) -> f64 {
    let mut low = -700.0;
    let mut high = 0.0;
    while high - low > 1e-12 {
        let middle = (low + high) / 2.0;
        *(if increasing(libm::exp(middle)) < 0.0 { &mut low } else { &mut high }) = middle;
    }
    libm::exp(high)
}

/// ι*(n, nπ) of Gandhi, Lu and Shi (2022), equation (10): E log(k + ι*) = log(nπ) for binomial k.
pub(crate) fn unbiased_shift(consumers: f64, expected_sales: f64) -> f64 {
    let sales = Binomial::new(consumers, expected_sales / consumers);
    root(|shift| sales.mean_of(|k| libm::log((k + shift) / expected_sales)))
}

/// The gap d = 1 - (n + J + 1)η of Gandhi, Lu and Shi (2012), equations (3.15) and (3.16): the
/// largest for which log((k + 2 - d) / (k₀ + d)) has a mean of at least log(π / π₀), whatever the
/// choice probabilities are, as long as none is below `floor`.
pub(crate) fn eta_gap(consumers: f64, products: f64, floor: f64) -> f64 {
    let at = |outside: f64| {
        // The product does best when the others are at the floor. Its count is n less that of the rest.
        let rest = outside + (products - 1.0) * floor;
        let outside_sales = Binomial::new(consumers, outside);
        let other_sales = Binomial::new(consumers, rest);
        root(|gap| {
            outside_sales.mean_of(|k| libm::log((k + gap) / (consumers * outside)))
                - other_sales.mean_of(|k| libm::log((consumers - k + 2.0 - gap) / (consumers * (1.0 - rest))))
        })
    };
    // The gap rises with π₀ to about 0.51 and then dips towards 0.5, so only a corner that high has rivals.
    let corner = at(floor);
    let further = std::iter::successors(Some(floor), |outside| Some(1.5 * outside)).skip(1);
    let rivals = further.take_while(|outside| corner > 0.49 && *outside < 0.01 && outside + products * floor < 1.0);
    rivals.map(at).fold(corner, f64::min)
}

/// The same gap for probit, from equations (3.2) and (3.3): the largest d up to 1 for which Φ⁻¹((k + d) / (n + 2))
/// has a mean of at most Φ⁻¹(π), for every π from `floor` on. The upper bound follows by symmetry.
pub(crate) fn probit_eta_gap(consumers: f64, floor: f64) -> f64 {
    let at = |probability: f64| {
        let sales = Binomial::new(consumers, probability);
        root(|gap| sales.mean_of(|k| normal::quantile((k + gap) / (consumers + 2.0))) - normal::quantile(probability))
    };
    // The gap rises with π to over 0.4, and wavers there before it goes on to 1. Only a corner that high has rivals.
    let corner = at(floor);
    let further = std::iter::successors(Some(floor), |probability| Some(1.1 * probability)).skip(1);
    further.take_while(|&probability| corner > 0.4 && probability < 0.5).map(at).fold(corner, f64::min)
}

/// The naive correction of equation (3.14) for logit: the most by which log((k + 1) / (k₀ + 1)) falls short of
/// log(π / π₀) on average. The shortfall of one logarithm rises with its probability, so the worst case is a corner.
pub(crate) fn naive_logit_shift(consumers: f64, products: f64, floor: f64) -> f64 {
    // The best seller's count is n less that of the rest.
    let rest = products * floor;
    let own = Binomial::new(consumers, rest).mean_of(|k| libm::log((consumers - k + 1.0) / (1.0 - rest)));
    Binomial::new(consumers, floor).mean_of(|k| libm::log((k + 1.0) / floor)) - own
}

/// The same for probit, where the worst case is the least probability.
pub(crate) fn naive_probit_shift(consumers: f64, floor: f64) -> f64 {
    let laplace = |k: f64| normal::quantile((k + 1.0) / (consumers + 2.0));
    Binomial::new(consumers, floor).mean_of(laplace) - normal::quantile(floor)
}

#[cfg(test)]
mod tests {
    use statrs::distribution::Discrete;

    use super::*;

    fn plain_mean(trials: u64, p: f64, f: impl Fn(f64) -> f64) -> f64 {
        let binomial = statrs::distribution::Binomial::new(p, trials).unwrap();
        (0..=trials).map(|k| binomial.pmf(k) * f(k as f64)).sum()
    }

    #[test]
    fn the_shift_makes_the_logarithm_unbiased() {
        for (consumers, sales) in [(100, 0.001), (100, 50.0), (5000, 2.3), (400, 399.5)] {
            let shift = unbiased_shift(consumers as f64, sales);
            assert!((plain_mean(consumers, sales / consumers as f64, |k| (k + shift).ln()) - sales.ln()).abs() < 1e-9);
        }
    }

    #[test]
    fn the_gap_gives_a_bound_that_holds_everywhere_and_is_tight_somewhere() {
        let consumers = 300;
        let products = 4.0;
        for floor in [1e-6, 1e-3, 5e-3, 0.05] {
            let gap = eta_gap(consumers as f64, products, floor);
            let mut slack = f64::INFINITY;
            for outside in (0..30).map(|i| floor * 1.5f64.powi(i)).filter(|outside| outside + products * floor < 1.0) {
                for own in [floor, 0.5 * (1.0 - outside - 2.0 * floor), 1.0 - outside - 3.0 * floor] {
                    let bound = plain_mean(consumers, own, |k| (k + 2.0 - gap).ln())
                        - plain_mean(consumers, outside, |k| (k + gap).ln());
                    slack = slack.min(bound - (own / outside).ln());
                }
            }
            assert!(slack.abs() < 1e-9, "{floor} {slack}");
        }
    }

    /// At the last floor the corner alone would give 0.5041.
    #[test]
    fn the_gap_has_the_values_of_a_grid_search() {
        for (floor, expected) in [(1e-7, 0.001486), (1e-5, 0.1077), (1e-3, 0.5035)] {
            assert!((eta_gap(15_000.0, 50.0, floor) / expected - 1.0).abs() < 5e-4, "{floor}");
        }
    }

    #[test]
    fn the_gap_tends_to_its_limit_as_the_floor_falls() {
        assert!((eta_gap(15_000.0, 50.0, 1e-14) / 15_002e-14 - 1.0).abs() < 1e-6);
    }
}
