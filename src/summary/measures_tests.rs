use std::collections::HashMap;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::*;
use crate::failure::Failure;
use crate::random::test_rng;
use crate::traits::Estimate;

fn series(truth: f64, rows: impl IntoIterator<Item = Estimate>) -> Series {
    let mut series = Series::default();
    (1..).zip(rows).for_each(|(replication, row)| series.push(replication, Some(truth), &row, &[]));
    series
}

fn measured(parameter: &str, series: &Series, reference: Option<&Series>) -> HashMap<String, Figure> {
    of_method(parameter, series, reference, Mcse::Robust).into_iter().collect()
}

#[test]
fn a_small_sample_gives_the_figures_worked_by_hand() {
    let rows = [
        Estimate::point("b", 1.0).with_se(1.0, 0.95).with("at_bound", 1.0),
        Estimate::failed("b", Failure::new("not_converged", "")),
        Estimate::point("b", 2.0).with("at_bound", 0.0),
        Estimate::point("b", 6.0).with_se(2.0, 0.95).with("at_bound", 0.0),
    ];
    let figures = measured("b", &series(2.0, rows), None);
    let expected = [
        ("mean", 3.0, 3),
        ("bias", 1.0, 3),
        ("relative_bias", 0.5, 3),
        ("median_bias", 0.0, 3),
        ("sd", 7f64.sqrt(), 3),
        ("mse", 17.0 / 3.0, 3),
        ("rmse", (17.0f64 / 3.0).sqrt(), 3),
        ("mean_se", 1.5, 2),
        ("model_se", 2.5f64.sqrt(), 2),
        ("se_error_percent", 100.0 * ((2.5f64 / 7.0).sqrt() - 1.0), 2),
        ("coverage", 0.5, 2),
        ("coverage_unbiased", 0.5, 2),
        ("width", 3.0 * 1.959_963_984_540_054, 2),
        ("rejection", 0.5, 2),
        ("failure_rate", 0.25, 4),
        ("boundary_rate", 1.0 / 3.0, 3),
    ];
    for (measure, value, n) in expected {
        assert!(
            (figures[measure].value - value).abs() < 1e-12 && figures[measure].n == n,
            "{measure}: {:?}",
            figures[measure]
        );
    }
}

#[test]
fn an_empty_set_covers_nothing_and_has_no_width() {
    let set = Estimate::new("b").with("lower.90", 0.0).with("upper.90", 3.0).with("empty.90", 0.0);
    let figures = measured("b", &series(1.0, [Estimate::new("b").with("empty.90", 1.0), set]), None);
    let found =
        ["coverage.90", "empty_rate.90", "width.90"].map(|measure| (figures[measure].value, figures[measure].n));
    assert_eq!(found, [(0.5, 2), (0.5, 2), (3.0, 1)]);
}

#[test]
fn a_test_at_a_value_covers_it_when_it_does_not_reject() {
    let test = |statistic| Estimate { statistic: Some(statistic), critical: Some(1.0), ..Estimate::new("b=0.9") };
    let figures = measured("b=0.9", &series(1.0, [0.0, 1.0, 0.5, 1.1].map(test)), None);
    assert_eq!((figures["coverage"].value, figures["rejection"].value), (0.75, 0.25));
}

/// An MCSE claims to be the standard deviation of its measure over whole repeated studies.
#[test]
fn each_mcse_agrees_with_the_spread_over_repeated_studies() {
    let rng = &mut test_rng(1);
    let mut studies: HashMap<String, (Vec<f64>, Vec<f64>)> = HashMap::new();
    for _ in 0..1500 {
        let draws: Vec<[f64; 3]> = (0..400).map(|_| std::array::from_fn(|_| rng.sample(StandardNormal))).collect();
        let own =
            series(2.0, draws.iter().map(|[a, _, c]| Estimate::point("b", 2.3 + a).with_se((0.3 * c).exp(), 0.8)));
        let reference = series(2.0, draws.iter().map(|[a, b, _]| Estimate::point("b", a + b)));
        for (measure, figure) in of_method("b", &own, Some(&reference), Mcse::Robust) {
            let (values, mcses) = studies.entry(measure).or_default();
            values.push(figure.value);
            mcses.push(figure.mcse);
        }
    }
    assert_eq!(studies.len(), 18);
    for (measure, (values, mcses)) in studies {
        assert!((sample::mean(&mcses) - sample::sd(&values)).abs() <= 0.07 * sample::sd(&values), "{measure}");
    }
}

/// For each measure, its mean MCSE over its spread across repeated studies of the mean of two skewed draws.
fn calibration(mcse: Mcse) -> HashMap<String, f64> {
    let rng = &mut test_rng(2);
    let mut studies: HashMap<String, (Vec<f64>, Vec<f64>)> = HashMap::new();
    for _ in 0..500 {
        let draws: Vec<[f64; 3]> = (0..1500).map(|_| std::array::from_fn(|_| rng.sample(rand_distr::Exp1))).collect();
        let mean_of_two = |[a, b, _]: &[f64; 3]| Estimate::point("b", (a + b) / 2.0).with_se((a - b).abs() / 2.0, 0.9);
        let own = series(1.0, draws.iter().map(mean_of_two));
        let reference = series(1.0, draws.iter().map(|[a, _, c]| Estimate::point("b", 0.2 * a + c)));
        for (measure, figure) in of_method("b", &own, Some(&reference), mcse) {
            let (values, mcses) = studies.entry(measure).or_default();
            values.push(figure.value);
            mcses.push(figure.mcse);
        }
    }
    studies.retain(|measure, _| measure != "failure_rate");
    studies.into_iter().map(|(name, (values, mcses))| (name, sample::mean(&mcses) / sample::sd(&values))).collect()
}

#[test]
fn the_mcses_hold_for_skewed_and_heavy_tailed_estimates_where_normal_theory_fails() {
    // 500 studies give a spread to within 3%.
    for (measure, ratio) in calibration(Mcse::Robust) {
        assert!((ratio - 1.0).abs() < 0.12, "{measure}: {ratio}");
    }
    let normal = calibration(Mcse::Normal);
    assert!(normal["sd"] < 0.7 && normal["precision_gain_percent"] < 0.7, "{normal:?}");
}

#[test]
fn the_mcse_of_sd_follows_the_kurtosis_down_to_that_of_normal_theory() {
    // One value in ten is 1, so the kurtosis is (1 - 3p(1 - p))/(p(1 - p)) for p = 0.1.
    let rare: Vec<f64> = (0..100).map(|i| f64::from(i % 10 == 0)).collect();
    let relative = |values: &[f64], mcse| sd(values, mcse).map(|figure| figure.mcse / figure.value).unwrap();
    assert!((relative(&rare, Mcse::Robust) - ((0.73 / 0.09 - 1.0) / 400.0_f64).sqrt()).abs() < 1e-12);
    let even: Vec<f64> = (0..100).map(|i| f64::from(i % 2)).collect();
    for found in [relative(&rare, Mcse::Normal), relative(&even, Mcse::Robust)] {
        assert!((found - 198f64.powf(-0.5)).abs() < 1e-12);
    }
}

#[test]
fn a_set_covers_when_its_test_accepts_the_truth_whatever_its_ends() {
    let set = |accepts: f64| {
        Estimate { lower: Some(0.0), upper: Some(2.0), ..Estimate::new("b") }.with(ACCEPTS_TRUTH, accepts)
    };
    assert_eq!(measured("b", &series(1.0, [0.0, 0.0, 0.0, 1.0].map(set)), None)["coverage"].value, 0.25);
}
