//! The demand DGP's prices, characteristics and elasticities, against plain computations.

use crate::common::demand::{estimate, fit};
use simetrics::{Dataset, Study};

/// Two Gauss-Hermite nodes are ±1, so shares have a closed form.
const STUDY: &str = r#"
[dgp]
kind = "demand"
markets = 30
products = 6
beta = { 1 = 1, x = 1, prices = -2 }
integration = { rule = "product", size = 2 }
costs = "1 + 0.3 * x + w"

[dgp.columns]
x = "normal(0, 1)"
w = "uniform(0, 1)"
xi = "0"
nest = "j % 2"

[model]
linear = ["1", "x", "prices"]
instruments = ["w", "w^2", "x^2", "x * w", "rival_sum(x)", "rival_distance(x)"]
integration = { rule = "product", size = 2 }
cross_elasticities = true

[method.gmm]
kind = "gmm"
"#;

/// σ on x, σ on the price, and ρ.
type Design = [f64; 3];
const DESIGNS: [Design; 5] = [[0.0; 3], [0.0, 0.0, 0.6], [1.5, 0.0, 0.0], [1.0, 0.4, 0.0], [1.0, 0.4, 0.5]];

fn study([on_x, on_price, rho]: Design, more: &[&str]) -> Study {
    let mut settings: Vec<String> = more.iter().map(ToString::to_string).collect();
    let random: Vec<_> = [("x", on_x), ("prices", on_price)].into_iter().filter(|(_, sigma)| *sigma > 0.0).collect();
    settings.extend(random.iter().map(|(term, sigma)| format!("dgp.sigma.{term}={sigma}")));
    settings.push(format!("model.random={:?}", random.iter().map(|(term, _)| term).collect::<Vec<_>>()));
    if rho > 0.0 {
        settings.extend([format!("dgp.rho={rho}"), "dgp.nests=nest".into(), "model.nests=nest".into()]);
    }
    settings.iter().fold(Study::parse("test", STUDY).unwrap(), |study, setting| study.set(setting).unwrap())
}

fn shares([on_x, on_price, rho]: Design, x: &[f64], prices: &[f64]) -> Vec<f64> {
    let of_type = |j: usize, [u, v]: [f64; 2]| {
        let raised =
            |k: usize| ((1.0 + (1.0 + on_x * u) * x[k] + (on_price * v - 2.0) * prices[k]) / (1.0 - rho)).exp();
        let total = |nest: usize| (nest..6).step_by(2).map(raised).sum::<f64>();
        raised(j) * total(j % 2).powf(-rho) / (1.0 + total(0).powf(1.0 - rho) + total(1).powf(1.0 - rho))
    };
    let types = [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]];
    (0..6).map(|j| types.iter().map(|&tastes| of_type(j, tastes) / 4.0).sum()).collect()
}

fn market<'a>(data: &'a Dataset, column: &str, t: usize) -> &'a [f64] {
    &data.table.numbers(column).unwrap()[6 * t..][..6]
}

fn with_price(prices: &[f64], k: usize, factor: f64) -> Vec<f64> {
    (0..6).map(|j| prices[j] * if j == k { factor } else { 1.0 }).collect()
}

#[test]
fn no_firm_gains_from_changing_a_price() {
    for (design, products_a_firm) in DESIGNS.into_iter().flat_map(|design| [1, 3, 6].map(|size| (design, size))) {
        let firms = format!("dgp.columns.firm_ids=ceil(j / {products_a_firm})");
        let data = study(design, &[firms.as_str()][..usize::from(products_a_firm > 1)]).simulate(1).unwrap();
        assert!(data.statistics["first_order_error"] < 1e-10);
        for t in 0..30 {
            let [x, prices, costs, drawn] = ["x", "prices", "costs", "shares"].map(|column| market(&data, column, t));
            assert!(shares(design, x, prices).iter().zip(drawn).all(|(a, b)| (a / b - 1.0).abs() < 1e-12));
            for (k, share) in drawn.iter().enumerate() {
                let profit = |factor: f64| {
                    let prices = with_price(prices, k, factor);
                    let own = (0..6).filter(|j| j / products_a_firm == k / products_a_firm);
                    own.map(|j| (prices[j] - costs[j]) * shares(design, x, &prices)[j]).sum::<f64>()
                };
                let slope = (profit(1.0 + 1e-5) - profit(1.0 - 1e-5)) / 2e-5;
                assert!(slope.abs() < 1e-6 * share + 1e-10, "{design:?} {products_a_firm} {slope}");
                assert!([0.5, 0.95, 1.05, 2.0].iter().all(|&factor| profit(factor) < profit(1.0)));
            }
        }
    }
}

#[test]
fn own_and_cross_elasticities_are_those_of_moving_each_price() {
    for design in DESIGNS {
        let study = study(design, &["dgp.columns.elasticity_rows=j == 2", "model.starts=8"]);
        let data = study.simulate(1).unwrap();
        let estimation = study.estimate(&data, &[]).unwrap().remove(0);
        let (name, matrix) = &estimation.tables[0];
        assert_eq!((name.as_str(), matrix.rows()), ("elasticities", 30 * 36));
        let (mut own, mut cross) = (Vec::new(), 0.0);
        for row in 0..matrix.rows() {
            let cell = |column: &str| matrix.numbers(column).unwrap()[row];
            let [t, j, k] = ["market_ids", "product_ids", "price_of"].map(|column| cell(column) as usize - 1);
            let log_share = |factor| {
                shares(design, market(&data, "x", t), &with_price(market(&data, "prices", t), k, factor))[j].ln()
            };
            let expected = (log_share(1.0 + 1e-6) - log_share(1.0 - 1e-6)) / 2e-6;
            assert!((cell("elasticity") - expected).abs() < 1e-5, "{design:?} {t} {j} {k}");
            match (j, k) {
                (1, 1) => own.push(expected),
                (1, _) => cross += expected / 150.0,
                _ => {}
            }
        }
        own.sort_by(f64::total_cmp);
        let figures = [
            ("mean", own.iter().sum::<f64>() / 30.0),
            ("min", own[0]),
            ("p50", (own[14] + own[15]) / 2.0),
            ("max", own[29]),
            ("cross", cross),
        ];
        for (name, expected) in figures.map(|(name, value)| (format!("elasticity.{name}"), value)) {
            assert!((data.truth[&name] - expected).abs() < 1e-6, "{design:?} {name}");
            assert!((estimate(&estimation.fit.estimates, &name) - expected).abs() < 1e-5, "{design:?} {name}");
        }
    }
}

#[test]
fn centring_or_scaling_the_price_changes_no_elasticity() {
    let data = study(DESIGNS[0], &[]).simulate(1).unwrap();
    for term in ["prices - mean(prices)", "prices / sd(prices)"] {
        let rows = fit(&study(DESIGNS[0], &[&format!("model.linear=['1','x','{term}']")]), &data, "gmm");
        assert!((estimate(&rows, "elasticity.mean") - data.truth["elasticity.mean"]).abs() < 1e-8, "{term}");
    }
}

#[test]
fn built_instruments_are_sums_over_the_right_products() {
    let columns = [
        "firm_ids=ceil(j / 2)",
        "x=if(t == 1, j^2, 0)",
        "a=own_sum(x)",
        "b=rival_sum(x)",
        "c=own_distance(x)",
        "d=rival_distance(x)",
        "e=own_near(x)",
        "f=rival_near(x)",
    ];
    let settings = ["dgp.markets=2".to_string(), "dgp.beta.x=0".to_string()]
        .into_iter()
        .chain(columns.map(|column| format!("dgp.columns.{column}")));
    let data = study(DESIGNS[0], &settings.collect::<Vec<_>>().iter().map(String::as_str).collect::<Vec<_>>())
        .simulate(1)
        .unwrap();
    // The third product has x = 9, its sibling 16, and its rivals 1, 4, 25 and 36. Differences have a spread of 13.4.
    let expected = [("a", 16.0), ("b", 66.0), ("c", 49.0), ("d", 64.0 + 25.0 + 256.0 + 729.0), ("e", 1.0), ("f", 2.0)];
    assert_eq!(expected.map(|(column, _)| (column, market(&data, column, 0)[2])), expected);
}

#[test]
fn optimal_instruments_stay_centred_and_shrink_the_spread_of_sigma() {
    let errors = |optimal: &str| {
        let study = study(
            DESIGNS[2],
            &["dgp.columns.xi=normal(0, 0.3)", "model.instruments=['w','w^2','rival_sum(x)']", optimal],
        );
        let error = |replication| estimate(&fit(&study, &study.simulate(replication).unwrap(), "gmm"), "sigma.x") - 1.5;
        (1..=60).map(error).collect::<Vec<f64>>()
    };
    let (plain, optimal) =
        (errors("method.gmm.optimal_instruments=false"), errors("method.gmm.optimal_instruments=true"));
    let root_mean_square = |errors: &[f64]| (errors.iter().map(|error| error * error).sum::<f64>() / 60.0).sqrt();
    assert!(root_mean_square(&optimal) < 0.7 * root_mean_square(&plain));
    assert!((optimal.iter().sum::<f64>() / 60.0).abs() < 3.0 * root_mean_square(&optimal) / 60f64.sqrt());
}

#[test]
fn jointly_normal_columns_have_their_moments() {
    let text = "method.ols = { kind = 'ols', outcome = 'a', linear = ['b'] }
                [dgp]
                kind = 'table'
                observations = 200000
                joint_normal = { columns = ['a', 'b', 'c'], mean = [1, -2, 0], covariance = [[1], [0.5, 2], [-0.3, 0.8, 3]] }";
    let table = Study::parse("test", text).unwrap().simulate(1).unwrap().table;
    let centred = [("a", 1.0), ("b", -2.0), ("c", 0.0)]
        .map(|(name, mean)| table.numbers(name).unwrap().iter().map(|value| value - mean).collect::<Vec<f64>>());
    for (i, j, expected) in [(0, 0, 1.0), (1, 0, 0.5), (1, 1, 2.0), (2, 0, -0.3), (2, 1, 0.8), (2, 2, 3.0)] {
        assert!((centred[i].iter().zip(&centred[j]).map(|(a, b)| a * b).sum::<f64>() / 2e5 - expected).abs() < 0.03);
        assert!((centred[i].iter().sum::<f64>() / 2e5).abs() < 0.015);
    }
}

#[test]
fn designs_with_no_prices_or_no_covariance_are_refused_with_the_cause() {
    let cases = [
        ("dgp.beta.prices=0.5", "does not fall with its price"),
        ("dgp.beta={1=1,'log(prices)'=-3}", "`log(prices)` is not"),
        ("dgp.beta={1=1,'prices*prices'=-3}", "`prices*prices` is not"),
        ("dgp.beta={1=1}", "demand ignores the price"),
        ("dgp.columns.prices=2", "makes the column `prices` itself"),
        ("dgp.joint_normal={columns=['a','b'],covariance=[[1],[2,1]]}", "not positive definite"),
        ("dgp.joint_normal={columns=['a','b'],covariance=[[1,0.1],[0.2,1]]}", "row 2, column 1"),
        ("dgp.joint_normal={columns=['a','b'],covariance=[[1]]}", "shape"),
        ("dgp.columns={x='1',w='own_sum(x)',firm_ids='j',nest='1'}", "move `firm_ids` above `w`"),
        ("dgp.pi={'x.age'=1}", "not a random term and a demographic"),
    ];
    for (setting, expected) in cases {
        let message = study(DESIGNS[2], &[setting]).simulate(1).unwrap_err().to_string();
        assert!(message.contains(expected), "{setting}: {message}");
    }
}
