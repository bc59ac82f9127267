//! The distributions that a DGP's formulas draw from.

use rand::RngExt;
use rand_distr::{Beta, Binomial, ChiSquared, Exp1, Gamma, Open01, Poisson, StandardNormal, StudentT};

use super::functions::{Body, Function};
use crate::numeric::normal;
use crate::random::Rng;

const fn draw(name: &'static str, arguments: &'static str, body: fn(&[f64], &mut Rng) -> Option<f64>) -> Function {
    Function { name, arguments, body: Body::Draw(body) }
}

pub(super) static DISTRIBUTIONS: [Function; 14] = [
    draw("normal", "mean, sd", gaussian),
    draw("lognormal", "mean of the log, sd of the log", |a, rng| gaussian(a, rng).map(libm::exp)),
    draw("truncated_normal", "mean, sd, lower, upper", truncated_normal),
    draw("uniform", "lower, upper", |a, rng| (a[0] <= a[1]).then(|| a[0] + (a[1] - a[0]) * rng.random::<f64>())),
    draw("exponential", "rate", |a, rng| (a[0] > 0.0).then(|| rng.sample::<f64, _>(Exp1) / a[0])),
    draw("gamma", "shape, scale", |a, rng| Some(rng.sample(Gamma::new(a[0], a[1]).ok()?))),
    draw("beta", "a, b", |a, rng| Some(rng.sample(Beta::new(a[0], a[1]).ok().filter(|_| (a[0] + a[1]).is_finite())?))),
    draw("chi_squared", "df", |a, rng| Some(rng.sample(ChiSquared::new(a[0]).ok()?))),
    draw("student_t", "df", |a, rng| Some(rng.sample(StudentT::new(a[0]).ok()?))),
    draw("gumbel", "location, scale", |a, rng| {
        (a[1] >= 0.0).then(|| a[0] - a[1] * libm::log(-libm::log(rng.sample(Open01))))
    }),
    draw("bernoulli", "p", |a, rng| (0.0..=1.0).contains(&a[0]).then(|| f64::from(rng.random::<f64>() < a[0]))),
    draw("binomial", "trials, p", |a, rng| {
        let whole = (0.0..=1e15).contains(&a[0]) && a[0].fract() == 0.0;
        Some(rng.sample(Binomial::new(a[0] as u64, a[1]).ok().filter(|_| whole)?) as f64)
    }),
    draw("poisson", "mean", |a, rng| if a[0] == 0.0 { Some(0.0) } else { Some(rng.sample(Poisson::new(a[0]).ok()?)) }),
    draw("discrete", "value, probability, ...", discrete),
];

fn gaussian(a: &[f64], rng: &mut Rng) -> Option<f64> {
    (a[1] >= 0.0).then(|| a[0] + a[1] * rng.sample::<f64, _>(StandardNormal))
}

fn truncated_normal(a: &[f64], rng: &mut Rng) -> Option<f64> {
    let mean = a[0];
    let sd = a[1];
    let lower = a[2];
    let upper = a[3];
    if !(sd > 0.0 && lower < upper) {
        return None;
    }
    // The cdf is precise only in the lower tail, so an interval above the mean is mirrored.
    let scale = if lower > mean { -sd } else { sd };
    let from = normal::cdf((lower - mean) / scale);
    let to = normal::cdf((upper - mean) / scale);
    let value = mean + scale * normal::quantile(from + (to - from) * rng.sample::<f64, _>(Open01));
    value.is_finite().then(|| value.clamp(lower, upper))
}

/// The arguments alternate between a value and its probability.
fn discrete(a: &[f64], rng: &mut Rng) -> Option<f64> {
    let (pairs, odd) = a.as_chunks::<2>();
    let total: f64 = pairs.iter().map(|[_, probability]| probability).sum();
    if !(odd.is_empty() && (total - 1.0).abs() < 1e-9 && pairs.iter().all(|[_, probability]| *probability >= 0.0)) {
        return None;
    }
    let mut left = rng.random::<f64>() * total;
    let mut chosen = None;
    for [value, probability] in pairs.iter().filter(|[_, probability]| *probability > 0.0) {
        chosen = Some(*value);
        left -= probability;
        if left < 0.0 {
            break;
        }
    }
    chosen
}
