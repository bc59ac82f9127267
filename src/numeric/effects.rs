//! Takes fixed effects out of a column.

use super::kernels::{add_scaled, dot};
use crate::data::Groups;
use crate::error::{Error, Result};

const MAX_STEPS: usize = 10_000;

fn demean(values: &mut [f64], groups: &Groups) {
    let (sums, sizes) = (groups.sums(values.iter().copied()), groups.sizes());
    values
        .iter_mut()
        .zip(&groups.codes)
        .for_each(|(value, &code)| *value -= sums[code as usize] / sizes[code as usize]);
}

/// The residual from a regression on a dummy for every group of every factor.
pub(crate) fn absorb(mut values: Vec<f64>, factors: &[Groups]) -> Result<Vec<f64>> {
    if factors.len() < 2 {
        factors.iter().for_each(|factor| demean(&mut values, factor));
        return Ok(values);
    }
    // What a sweep over the factors and back removes. It is symmetric, so conjugate gradients apply.
    let removed = |values: &[f64]| {
        let mut swept = values.to_vec();
        factors.iter().chain(factors.iter().rev().skip(1)).for_each(|factor| demean(&mut swept, factor));
        values.iter().zip(swept).map(|(value, swept)| value - swept).collect::<Vec<f64>>()
    };
    let enough = 1e-27 * dot(&values, &values);
    let mut residual = removed(&values);
    let (mut direction, mut size) = (residual.clone(), dot(&residual, &residual));
    for _ in 0..MAX_STEPS {
        if size <= enough {
            return Ok(values);
        }
        let image = removed(&direction);
        let length = size / dot(&direction, &image);
        add_scaled(&mut values, -length, &direction);
        add_scaled(&mut residual, -length, &image);
        let previous = std::mem::replace(&mut size, dot(&residual, &residual));
        direction.iter_mut().zip(&residual).for_each(|(d, r)| *d = r + size / previous * *d);
    }
    Err(Error::input(format!("the fixed effects were not absorbed in {MAX_STEPS} steps")).hint("absorb fewer factors"))
}
