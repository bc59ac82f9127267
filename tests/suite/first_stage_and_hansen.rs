//! The first-stage F, Hansen's J and the errors with absorbed effects, against their textbook formulas.

use nalgebra::{DMatrix, DVector};
use simetrics::{Dataset, Estimate, Study};

use crate::common::demand::{fit, row};

const STUDY: &str = r#"
[dgp]
kind = "demand"
markets = 50
products = 4
beta = { 1 = -2, x = 0.5, prices = -1 }

[dgp.columns]
x = "normal(0, 1)"
a = "uniform(0, 1)"
b = "normal(0, 1) + 0.5 * x"
c = "normal(0, 1)"
xi = "normal(0, 0.2 + 0.5 * a)"
prices = "1 + 2 * a + 0.3 * b + 0.5 * xi + normal(0, 0.2)"
advertising = "a - c + xi"

[model]
linear = ["1", "x", "prices"]
instruments = ["a", "b", "c"]

[method.M]
kind = "gmm"
"#;

fn study(settings: &[&str]) -> Study {
    settings.iter().fold(Study::parse("test", STUDY).unwrap(), |study, setting| study.set(setting).unwrap())
}

fn price_row(settings: &[&str], data: &Dataset) -> Estimate {
    row(&fit(&study(settings), data, "M"), "beta.prices").clone()
}

fn matrix(data: &Dataset, columns: &[&str]) -> DMatrix<f64> {
    let cell = |row: usize, k: usize| data.table.numbers(columns[k]).map_or(1.0, |values| values[row]);
    DMatrix::from_fn(data.table.rows(), columns.len(), cell)
}

fn inverse(matrix: DMatrix<f64>) -> DMatrix<f64> {
    matrix.try_inverse().unwrap()
}

/// The GMM coefficients of `y` on `x`, with the instruments `z` and this `weight`.
fn coefficients(y: &DMatrix<f64>, x: &DMatrix<f64>, z: &DMatrix<f64>, weight: &DMatrix<f64>) -> DMatrix<f64> {
    let left = x.tr_mul(z) * weight;
    inverse(&left * z.tr_mul(x)) * left * z.tr_mul(y)
}

/// Each cluster's sum of z·e, for clusters of `size` adjacent rows.
fn cluster_sums(z: &DMatrix<f64>, residuals: &DMatrix<f64>, size: usize) -> DMatrix<f64> {
    DMatrix::from_fn(z.nrows() / size, z.ncols(), |i, k| {
        (i * size..(i + 1) * size).map(|r| z[(r, k)] * residuals[r]).sum()
    })
}

/// The Wald statistic of the last three instruments in the regression of `y` on `z`.
fn wald(y: &DMatrix<f64>, z: &DMatrix<f64>, size: usize) -> f64 {
    let bread = inverse(z.tr_mul(z));
    let slopes = &bread * z.tr_mul(y);
    let sums = cluster_sums(z, &(y - z * &slopes), size);
    let clusters = sums.nrows() as f64;
    let variance = &bread * sums.tr_mul(&sums) * &bread * (clusters / (clusters - 1.0) * 199.0 / 195.0);
    (slopes.rows(2, 3).transpose() * inverse(variance.view((2, 2), (3, 3)).into()) * slopes.rows(2, 3))[0]
}

#[track_caller]
fn assert_close(found: Option<f64>, expected: f64) {
    assert!((found.unwrap() / expected - 1.0).abs() < 1e-8, "{found:?} and {expected}");
}

#[test]
fn f_and_j_are_robust_or_clustered_like_the_errors() {
    let data = study(&[]).simulate(1).unwrap();
    let z = matrix(&data, &["1", "x", "a", "b", "c"]);
    let x = matrix(&data, &["1", "x", "prices"]);
    let shares = data.table.numbers("shares").unwrap();
    let delta =
        DMatrix::from_fn(200, 1, |r, _| (shares[r] / (1.0 - shares[r / 4 * 4..][..4].iter().sum::<f64>())).ln());
    for (errors, size) in [("model.errors=robust", 1), ("model.cluster=market_ids", 4)] {
        let first = coefficients(&delta, &x, &z, &inverse(z.tr_mul(&z)));
        let mut sums = cluster_sums(&z, &(&delta - &x * first), size);
        sums -= DVector::repeat(sums.nrows(), 1.0) * sums.row_mean();
        let weight = inverse(sums.tr_mul(&sums));
        let moments = z.tr_mul(&(&delta - &x * coefficients(&delta, &x, &z, &weight)));
        let j = (moments.transpose() * weight * &moments)[0];
        // With two degrees of freedom, χ² and F have tails in closed form.
        let p_value = if size == 1 { (-j / 2.0).exp() } else { (1.0 + j / 50.0).powi(-24) };
        for method in ["method.M.steps=1", "method.M.steps=2", "method.M.kind=laplace"] {
            let row = price_row(&[errors, method], &data);
            assert_close(row.get("first_stage_f"), wald(&matrix(&data, &["prices"]), &z, size) / 3.0);
            assert_close(row.get("hansen_j"), j);
            assert_close(row.get("hansen_df"), 2.0);
            assert_close(row.get("hansen_p"), p_value);
        }
    }
    assert_eq!(price_row(&["model.instruments=['a']"], &data).get("hansen_j"), None);
}

#[test]
fn the_conditional_f_is_that_of_a_term_net_of_the_other_endogenous_ones() {
    let data = study(&[]).simulate(1).unwrap();
    let z = matrix(&data, &["1", "x", "a", "b", "c"]);
    let others = matrix(&data, &["1", "x", "advertising"]);
    let prices = matrix(&data, &["prices"]);
    let net = &prices - &others * coefficients(&prices, &others, &z, &inverse(z.tr_mul(&z)));
    let settings = ["model.linear=['1', 'x', 'prices', 'advertising']", "model.endogenous=['prices', 'advertising']"];
    assert_close(price_row(&settings, &data).get("conditional_f"), wald(&net, &z, 1) / 2.0);
}

#[test]
fn hansens_test_has_its_size_and_finds_a_bad_instrument() {
    let rejections = |settings: &[&str], replications: u32| {
        let study = study(settings);
        let p_value = |replication| fit(&study, &study.simulate(replication).unwrap(), "M")[0].get("hansen_p").unwrap();
        (1..=replications).filter(|&replication| p_value(replication) < 0.2).count() as f64 / f64::from(replications)
    };
    let pairs = ["dgp.markets=100", "dgp.products=2", "model.absorb=['market_ids']", "model.linear=['x', 'prices']"];
    assert!((rejections(&pairs, 200) - 0.2).abs() < 0.08);
    assert!(rejections(&["model.instruments=['a', 'b', 'c + xi']"], 10) == 1.0);
}

/// With two products a market, market effects are first differences, whose errors need no correction.
#[test]
fn errors_with_market_effects_on_pairs_are_those_of_clustering_by_market() {
    let pairs = ["dgp.products=2", "model.absorb=['market_ids']", "model.linear=['x', 'prices']"];
    let data = study(&pairs).simulate(1).unwrap();
    for method in ["method.M.steps=1", "method.M.steps=2", "method.M.kind=laplace"] {
        let with = |errors: &str| price_row(&[&pairs[..], &[method, errors]].concat(), &data);
        let robust = with("model.errors=robust");
        let clustered = with("model.cluster=market_ids");
        assert_close(robust.estimate, clustered.estimate.unwrap());
        assert_close(robust.se, clustered.se.unwrap());
        assert_close(robust.get("hansen_j"), clustered.get("hansen_j").unwrap());
    }
    let uncorrected = price_row(&[&pairs[..], &["model.effects_correction=false"]].concat(), &data);
    assert_close(uncorrected.se, price_row(&pairs, &data).se.unwrap() / 2f64.sqrt());
}
