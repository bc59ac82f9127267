//! How far rows with few sales pull the estimates of some cubes, by simulation.
//!
//! The bounds hold in expectation. A cube with few rows has a lower bound only if by luck none of them is
//! zero, so it favours rows that sold more than predicted, and flattens the slopes.

use rand::RngExt;
use rand_distr::{Poisson, StandardNormal};

use super::Evidence;
use super::reduced_form::ReducedForm;
use crate::cubes::{Bands, Cubes, Solver};
use crate::numeric::linear::norm;
use crate::numeric::sample;

/// Simulated data sets. They come in pairs with opposite errors, which cancel in the mean.
const COPIES: usize = 12;

/// The largest bias of a linear slope in standard deviations, with `iotas` as ι_ℓ and ι_u.
pub(super) fn bias_in_sd(cubes: &Cubes, evidence: &Evidence, reduced: &ReducedForm, iotas: [f64; 2]) -> f64 {
    let Evidence { linear, context, .. } = evidence;
    let ones = vec![1.0; reduced.predicted.len()];
    let (scales, _) = cubes.scales();
    let design = cubes.design(&linear.columns, &linear.effects, &ones, &scales);
    let spread = reduced.spread();

    // Draw sales about their prediction. Less that prediction, the bounds hold at coefficients of zero.
    let errors_of_copy = |copy: usize| {
        let error_rng = &mut context.rng(&format!("cubes/errors/{}", copy / 2));
        let sales_rng = &mut context.rng(&format!("cubes/sales/{copy}"));
        let signed_spread = if copy.is_multiple_of(2) { spread } else { -spread };
        let draw = |predicted: &f64| {
            let mean = libm::exp(predicted + signed_spread * error_rng.sample::<f64, _>(StandardNormal));
            Poisson::new(mean).map_or(mean, |sales| sales_rng.sample(sales))
        };
        let sales: Vec<f64> = reduced.predicted.iter().map(draw).collect();
        let [lower, upper] = iotas.map(|iota| {
            let bounds =
                sales.iter().zip(&reduced.predicted).map(|(sold, predicted)| libm::log(sold + iota) - predicted);
            cubes.sums(&bounds.collect::<Vec<_>>(), &scales)
        });
        let mut errors = vec![0.0; design.coefficients()];
        let bands = Bands { design: &design, lower: &lower, upper: &upper };
        Solver::default().minimize(bands, &mut errors, None).ok().map(|_| errors)
    };
    let copies: Vec<Vec<f64>> = context.each(COPIES, errors_of_copy).into_iter().flatten().collect();

    let is_slope = |&k: &usize| sample::sd(&linear.columns[k]) > 1e-12 * norm(&linear.columns[k]);
    let figure = |k: usize| {
        let errors: Vec<f64> = copies.iter().map(|errors| errors[k]).collect();
        sample::mean(&errors).abs() / sample::sd(&errors)
    };
    // Where every copy's bounds hold at the truth, the ratio is 0/0, which `max` passes over.
    (0..linear.columns.len()).filter(is_slope).map(figure).fold(0.0, f64::max)
}
