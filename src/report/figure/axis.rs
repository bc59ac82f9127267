//! An axis: its range, and ticks at round numbers or at categories.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};

/// The share of the range that is left free at each end.
const MARGIN: f64 = 0.05;
/// Values are drawn no further out, so that differences of them stay finite.
const LARGEST: f64 = 1e150;

#[derive(Clone, Debug)]
pub(super) struct Axis {
    pub title: String,
    pub lower: f64,
    pub upper: f64,
    log: bool,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// Covers the finite `values`. A logarithmic axis covers the positive ones.
    pub fn numeric(title: &str, values: impl IntoIterator<Item = f64>, log: bool) -> Self {
        let usable = values.into_iter().filter(|&value| value.is_finite() && (!log || value > 0.0));
        let scaled =
            usable.map(|value| if log { value.log10().clamp(-150.0, 150.0) } else { value.clamp(-LARGEST, LARGEST) });
        let (lower, upper) = scaled
            .fold(None, |range, value| {
                range.map_or(Some((value, value)), |(lower, upper): (f64, f64)| {
                    Some((lower.min(value), upper.max(value)))
                })
            })
            .unwrap_or((0.0, 1.0));
        let is_point = upper - lower <= (1e-9 * upper.abs().max(lower.abs())).max(1.0 / LARGEST);
        let margin = if is_point { (0.1 * lower.abs()).max(0.05) } else { MARGIN * (upper - lower) };
        let unscaled = |value: f64| if log { 10f64.powf(value) } else { value };
        let lower = unscaled(lower - margin);
        let upper = unscaled(upper + margin);
        let ticks = if log && upper / lower > 8.0 { log_ticks(lower, upper) } else { round_ticks(lower, upper) };
        Self { title: title.to_string(), lower, upper, log, ticks }
    }

    /// Category i stands at i.
    pub fn categories(title: &str, labels: impl IntoIterator<Item = String>) -> Self {
        const MOST_LABELS: usize = 25;
        let ticks: Vec<(f64, String)> = labels.into_iter().enumerate().map(|(i, label)| (i as f64, label)).collect();
        let upper = ticks.len() as f64 - 0.5;
        let step = ticks.len().div_ceil(MOST_LABELS).max(1);
        Self {
            title: title.to_string(),
            lower: -0.5,
            upper,
            log: false,
            ticks: ticks.into_iter().step_by(step).collect(),
        }
    }

    /// Puts the ticks at `levels`, if they are few and far enough apart to be read.
    pub fn ticked_at(mut self, levels: Vec<(f64, String)>) -> Self {
        let is_clear = |pair: &[(f64, String)]| {
            let characters = (pair[0].1.len() + pair[1].1.len()) as f64 / 2.0;
            self.share(pair[1].0) - self.share(pair[0].0) > 0.027 * (characters + 1.0)
        };
        if levels.len() <= 8 && levels.windows(2).all(is_clear) {
            self.ticks = levels;
        }
        self
    }

    /// How far along the axis a value lies, from 0 to 1.
    fn share(&self, value: f64) -> f64 {
        let scaled = |value: f64| if self.log { value.ln() } else { value };
        (scaled(value.clamp(self.lower, self.upper)) - scaled(self.lower)) / (scaled(self.upper) - scaled(self.lower))
    }
}

/// A number with no more digits than it takes to show multiples of `step`.
pub(super) fn number_label(value: f64, step: f64) -> String {
    let place = step.log10().floor();
    let text = if value == 0.0 && !(-5.0..6.0).contains(&place) {
        "0".to_string()
    } else if (-5.0..6.0).contains(&place) {
        format!("{:.*}", -place.min(0.0) as usize, value + 0.0)
    } else {
        format!("{value:.*e}", (value.abs().log10().floor() - place).clamp(0.0, 15.0) as usize)
    };
    text.replace('-', "−")
}

fn round_ticks(lower: f64, upper: f64) -> Vec<(f64, String)> {
    let rough = (upper - lower) / 6.5;
    let power = 10f64.powf(rough.log10().floor());
    let step = power * [1.0, 2.0, 5.0].into_iter().find(|multiple| multiple * power >= rough).unwrap_or(10.0);
    let multiples = (lower / step).ceil() as i64..=(upper / step).floor() as i64;
    multiples.map(|i| i as f64 * step).map(|tick| (tick, number_label(tick, step * 1.001))).collect()
}

fn log_ticks(lower: f64, upper: f64) -> Vec<(f64, String)> {
    let decades = lower.log10().floor() as i32..=upper.log10().ceil() as i32;
    let multiples: &[f64] = if upper / lower > 500.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
    let step = decades.clone().count().div_ceil(8);
    let ticks =
        decades.step_by(step).flat_map(|decade| multiples.iter().map(move |multiple| multiple * 10f64.powi(decade)));
    ticks.filter(|tick| (lower..=upper).contains(tick)).map(|tick| (tick, number_label(tick, tick * 1.001))).collect()
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (start, end): (i32, i32)) -> i32 {
        start + (self.share(*value) * f64::from(end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let is_minor = hint.weight().allow_light_points();
        self.ticks.iter().filter(|_| !is_minor).map(|&(tick, _)| tick).collect()
    }

    fn range(&self) -> Range<f64> {
        self.lower..self.upper
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn ticks_are_round_numbers() {
        let labels = |values: [f64; 2], log| {
            Axis::numeric("", values, log).ticks.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(labels([0.0, 1.0], false), "0.0 0.2 0.4 0.6 0.8 1.0");
        assert_eq!(labels([-0.011, 0.03], false), "−0.01 0.00 0.01 0.02 0.03");
        assert_eq!(labels([0.1, 10.0], true), "0.1 0.2 0.5 1 2 5 10");
    }

    proptest! {
        #![proptest_config(crate::random::seeded_cases(2000))]

        #[test]
        fn any_numbers_give_a_usable_axis(a in prop::num::f64::ANY, b in prop::num::f64::ANY, same: bool, log: bool) {
            let axis = Axis::numeric("", [a, if same { a } else { b }], log);
            prop_assert!(axis.lower < axis.upper && axis.upper.is_finite(), "{axis:?}");
            prop_assert!((1..=12).contains(&axis.ticks.len()), "{axis:?}");
        }
    }
}
