use std::collections::HashMap;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::*;
use crate::failure::Failure;
use crate::random::test_rng;
use crate::traits::Estimate;

fn series(truth: f64, rows: impl IntoIterator<Item = Estimate>) -> Series {
    let mut series = Series::default();
    (1..).zip(rows).for_each(|(replication, row)| series.push(replication, Some(truth), &row));
    series
}

fn measured(parameter: &str, series: &Series, reference: Option<&Series>) -> HashMap<String, Figure> {
    of_method(parameter, series, reference).into_iter().collect()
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
        for (measure, figure) in of_method("b", &own, Some(&reference)) {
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
