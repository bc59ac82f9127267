//! Sales among a finite number of consumers.

use rand::RngExt;
use rand_distr::Binomial;

use crate::error::{Error, Result};
use crate::limits;
use crate::random::Rng;

/// Replaces choice probabilities by the shares among `consumers`, one binomial a product.
pub(super) fn multinomial(shares: &mut [f64], consumers: f64, rng: &mut Rng) -> Result<()> {
    if consumers.fract() != 0.0 || consumers > limits::CONSUMERS {
        let fix = format!("give a whole number up to {:e}, for example with round()", limits::CONSUMERS);
        return Err(Error::input(format!("`consumers` is {consumers}")).hint(fix));
    }
    let mut undecided = consumers as u64;
    let mut probability_left = 1.0;
    for share in shares {
        let conditional = if probability_left > *share { *share / probability_left } else { 1.0 };
        let buyers =
            rng.sample(Binomial::new(undecided, conditional).map_err(|error| Error::other(error.to_string()))?);
        undecided -= buyers;
        probability_left -= *share;
        *share = buyers as f64 / consumers;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::sample;
    use crate::random::test_rng;

    #[test]
    fn multinomial_shares_have_the_right_moments() {
        let rng = &mut test_rng(1);
        let mut draws = [Vec::new(), Vec::new(), Vec::new()];
        for _ in 0..40_000 {
            let mut shares = [0.5, 0.001, 0.3];
            multinomial(&mut shares, 100.0, rng).unwrap();
            draws.iter_mut().zip(shares).for_each(|(draws, share)| draws.push(share));
        }
        assert!((sample::mean(&draws[1]) - 0.001).abs() < 6e-5 && (sample::mean(&draws[2]) - 0.3).abs() < 1e-3);
        assert!((sample::covariance(&draws[2], &draws[2]) - 0.3 * 0.7 / 100.0).abs() < 6e-5);
        assert!((sample::covariance(&draws[0], &draws[2]) + 0.5 * 0.3 / 100.0).abs() < 6e-5);
    }
}
