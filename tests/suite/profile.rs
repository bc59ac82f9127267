//! The profiled tests and sets, against the paper's formulas and the general path.

use crate::common::demand::{BASE, LOGIT, NESTED, NORMAL, estimate, fit, study};
use simetrics::rand::RngExt;
use simetrics::{Context, Dataset, Estimate, Failure, Fit, Method, Registry, Study};

fn profile(form: &[&str], parameter: &str, more: &[&str], data: &Dataset) -> Vec<Estimate> {
    let method =
        format!("method.bound={{kind='profile',parameter='{parameter}',continuous=['x','cost'],r_bar=3,resamples=60}}");
    fit(&study(form, &[&[method.as_str()], more].concat()), data, "bound")
}

/// Reports how often each of 40 markets is drawn in the first bootstrap resample.
struct Counts;

impl Method for Counts {
    fn parameters(&self) -> Vec<String> {
        Vec::new()
    }

    fn fit(&self, _: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let mut rng = context.rng("bootstrap/0");
        let drawn: Vec<u32> = (0..40).map(|_| rng.random_range(0..40)).collect();
        let count = |market: u32| drawn.iter().filter(|&&other| other == market).count() as f64;
        Ok(Fit::new((0..40).map(|market| Estimate::point(market.to_string(), count(market))).collect()))
    }
}

/// Equations (3.16), (4.3) and (4.15) of Gandhi, Lu and Shi (2012), cube by cube.
#[test]
fn the_statistic_and_its_bootstrap_are_the_papers() {
    let data = study(LOGIT, &[]).simulate(1).unwrap();
    let registry = Registry::default().with_method("counts", |_| Ok(Box::new(Counts)));
    let probe = Study::parse("probe", "method.counts.kind = 'counts'").unwrap().with_registry(registry);
    let counts: Vec<f64> = fit(&probe, &data, "counts").iter().map(|row| row.estimate.unwrap()).collect();
    let [shares, x, nest] = ["shares", "x", "nest"].map(|name| data.table.numbers(name).unwrap());
    // The means over markets of a cube's count, lower bound and upper bound, less 6x.
    let means = |cell: usize, weight: &dyn Fn(usize) -> f64| {
        (0..480).filter(|&i| nest[i] == cell as f64).fold([0.0; 3], |sums: [f64; 3], i| {
            let (sales, outside) =
                (1000.0 * shares[i], 1000.0 * (1.0 - shares[i / 12 * 12..][..12].iter().sum::<f64>()));
            let bounds = [(sales + 0.3) / (outside + 2.0 - 0.3), (sales + 2.0 - 0.3) / (outside + 0.3)];
            let row = [1.0, bounds[0].ln() - 6.0 * x[i], bounds[1].ln() - 6.0 * x[i]];
            std::array::from_fn(|k| sums[k] + weight(i / 12) * row[k] / 40.0)
        })
    };
    let least = |moment: &dyn Fn(f64, f64) -> f64| {
        let cubes = [0, 1, 2].map(|cell| {
            let (sample, resample) = (means(cell, &|_| 1.0), means(cell, &|market| counts[market]));
            [0, 1, 2].map(|k| moment(sample[k], resample[k]))
        });
        let criterion = |intercept: f64| {
            let cube = |[count, lower, upper]: [f64; 3]| {
                (lower - intercept * count).max(0.0).powi(2) + (upper - intercept * count).min(0.0).powi(2)
            };
            cubes.map(cube).iter().sum::<f64>() / 3.0
        };
        (0..400_000).map(|step| criterion(-18.0 + 2e-5 * f64::from(step))).fold(f64::INFINITY, f64::min)
    };
    let statistic = least(&|sample, _| 40f64.sqrt() * sample);
    let resampled = least(&|sample, resample| 40f64.sqrt() * (resample - sample) + 7f64.sqrt() * sample);
    let method = "method.bound={kind='profile',parameter='beta.x',linear=['1','x'],continuous=[],discrete=['nest'],eta_gap=0.3,test=[6],resamples=1,kappa=7}";
    let found = &fit(&study(LOGIT, &[method]), &data, "bound")[0];
    for (found, expected) in [(found.statistic, statistic), (found.critical, resampled + 1e-6)] {
        assert!(expected > 1.0 && (found.unwrap() / expected - 1.0).abs() < 1e-6, "{found:?} {expected}");
    }
}

#[test]
fn the_profile_shortcuts_agree_with_the_general_path() {
    let cases: [(&[&str], &str, &[&str]); 4] = [
        (LOGIT, "beta.x", &["model.linear=['1','x']"]),
        (LOGIT, "beta.1", &["model.linear=['1','x']", "method.bound.critical_value=subsampling"]),
        (LOGIT, "elasticity.mean", &["model.linear=['1','x','prices']", "model.fixed.beta.x=1"]),
        (NORMAL, "elasticity.mean", &["method.bound.resamples=10"]),
    ];
    for (form, parameter, settings) in cases {
        let data = study(form, &[]).simulate(1).unwrap();
        let settings = [settings, &["method.bound.test=[-5,-1,0.9,2]"]].concat();
        let plain = profile(
            form,
            parameter,
            &[&settings[..], &["method.bound.shortcut=false", "method.bound.interpolate=false"]].concat(),
            &data,
        );
        for (fast, plain) in profile(form, parameter, &settings, &data).iter().zip(plain) {
            for (a, b) in [(fast.statistic, plain.statistic), (fast.critical, plain.critical)] {
                assert!((a.unwrap() - b.unwrap()).abs() < 1e-5 * b.unwrap() + 1e-12, "{fast:?} {plain:?}");
            }
        }
    }
}

#[test]
fn leaving_resamples_unsolved_changes_no_set_and_no_p_value() {
    let cases: [(&[&str], &str, &str); 4] = [
        (&["model.absorb=['nest']", "model.linear=['x','prices']"], "beta.prices", "method.bound.kappa=10"),
        (LOGIT, "beta.prices", "method.bound.studentize=true"),
        (LOGIT, "elasticity.mean", "method.bound.critical_value=subsampling"),
        (NORMAL, "beta.prices", "method.bound.resamples=100"),
    ];
    for (form, parameter, setting) in cases {
        let data = study(form, &[]).simulate(1).unwrap();
        let [screened, plain] = ["method.bound.shortcut=true", "method.bound.shortcut=false"].map(|shortcut| {
            let common = ["method.bound.resamples=200", "method.bound.sets=true", "method.bound.test=[-1,-0.5]"];
            profile(form, parameter, &[&common[..], &["model.levels=[0.8]", setting, shortcut]].concat(), &data)
        });
        assert!(plain[0].lower.is_some_and(f64::is_finite), "{setting} {plain:?}");
        for (screened, plain) in screened.iter().zip(&plain) {
            let figures =
                |row: &Estimate| [row.lower, row.upper, row.critical, row.get("lower.80"), row.get("p_value")];
            for (a, b) in figures(screened).into_iter().zip(figures(plain)) {
                assert!(a == b || (a.unwrap() / b.unwrap() - 1.0).abs() < 1e-9, "{setting} {screened:?} {plain:?}");
            }
        }
    }
}

#[test]
fn shared_resamples_give_each_kappa_its_own_result() {
    let section = |name: &str, rest: &str| {
        format!(
            "[method.{name}]\nkind = 'profile'\nparameter = 'beta.x'\nlinear = ['1', 'x']\ncontinuous = ['x']\ntest = [0.8]\nresamples = 50\n{rest}\n"
        )
    };
    let text = [
        BASE.to_string(),
        section("a", "kappa = 5"),
        section("b", "kappa = 20"),
        section("c", "kappa = 20\nr_bar = 7"),
    ]
    .concat();
    let study = Study::parse("test", &text).unwrap();
    let data = study.simulate(1).unwrap();
    let together = study.estimate(&data, &["a", "b", "c"].map(String::from)).unwrap();
    for estimation in &together {
        assert_eq!(estimation.fit.estimates, fit(&study, &data, &estimation.method));
    }
    assert_ne!(together[0].fit.estimates[0].critical, together[1].fit.estimates[0].critical);
}

#[test]
fn a_set_holds_the_truth_and_ends_where_the_test_turns() {
    let cases = [
        (LOGIT, "beta.prices"),
        (NESTED, "beta.x"),
        (NESTED, "rho"),
        (NESTED, "elasticity.mean"),
        (NORMAL, "beta.prices"),
        (NORMAL, "sigma.x"),
    ];
    for (form, parameter) in cases {
        let data = study(form, &["dgp.consumers=1e5", "dgp.markets=60"]).simulate(1).unwrap();
        let truth = data
            .truth
            .get(parameter)
            .copied()
            .unwrap_or_else(|| estimate(&fit(&study(form, &[]), &data, "gmm"), parameter));
        let rivals = if form == NESTED { ",'sum(x, 3 * market_ids + nest) - x'" } else { "" };
        let instruments = &format!("method.bound.continuous=['x','cost'{rivals}]");
        let set = &profile(form, parameter, &[instruments, "method.bound.levels=[0.5]"], &data)[0];
        let (lower, upper) = (set.lower.unwrap(), set.upper.unwrap());
        assert!(lower < truth && truth < upper && set.get("unbounded.95") == Some(0.0), "{parameter} {set:?}");
        assert!(lower <= set.get("lower.50").unwrap() && set.get("upper.50").unwrap() <= upper);
        // The set for σ reaches up to its bound, where no test turns.
        let (end, outward) = if parameter == "sigma.x" { (lower, lower - upper) } else { (upper, upper - lower) };
        let values = format!("method.bound.test=[{},{}]", end - 0.01 * outward, end + 0.01 * outward);
        let tests = profile(form, parameter, &[instruments, &values], &data);
        assert_eq!([0, 1].map(|i| tests[i].statistic > tests[i].critical), [false, true], "{parameter}");
    }
}

#[test]
fn profiling_over_theta_finds_the_least_statistic_on_a_grid() {
    for (form, name) in [(NESTED, "rho"), (NORMAL, "sigma.x")] {
        let data = study(form, &["dgp.consumers=3000"]).simulate(1).unwrap();
        for (parameter, test) in [("beta.x", "method.bound.test=[1.6]"), ("elasticity.mean", "method.bound.test=[-3]")]
        {
            let statistic = |fixed: &[&str]| {
                profile(form, parameter, &[&[test, "method.bound.resamples=1"], fixed].concat(), &data)[0]
                    .statistic
                    .unwrap()
            };
            let least = (0..=49)
                .map(|step| statistic(&[&format!("model.fixed.{name}={}", 0.02 * f64::from(step))]))
                .fold(f64::INFINITY, f64::min);
            let found = statistic(&[&format!("model.bounds.{name}=[0,0.98]")]);
            assert!(found <= least * (1.0 + 1e-6) && found > 0.9 * least, "{name} {parameter} {found} {least}");
        }
    }
}

/// With very many consumers the η bounds close on nested logit's δ, so only the truth fits.
#[test]
fn the_eta_bounds_return_the_truth_when_there_is_no_noise() {
    for form in [LOGIT, NESTED] {
        let study = study(form, &["dgp.consumers=1e11", "dgp.columns.xi=0", "method.bound.utility_bounds=eta"]);
        let data = study.simulate(1).unwrap();
        let rows = fit(&study, &data, "bound");
        for (parameter, truth) in data.truth.iter().filter(|(name, _)| *name != "elasticity.cross") {
            assert!((estimate(&rows, parameter) - truth).abs() < 2e-3, "{parameter} {rows:?}");
        }
    }
}
