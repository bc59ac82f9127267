//! The demand DGP and estimators on one thread: `cargo bench --bench demand`.

use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use simetrics::Study;

fn study(name: &str, settings: &[&str]) -> Study {
    settings.iter().fold(Study::load(name).unwrap(), |study, setting| study.set(setting).unwrap())
}

/// Each case is a name, a built-in study, one of its methods and what to set. It runs on replication 1.
const CASES: [(&str, &str, &str, &[&str]); 10] = [
    ("inversion, T = 100", "zeros-table3", "LS", &["dgp.markets=100", "model.fixed.sigma.x=0.5"]),
    ("ES, T = 100", "zeros-table3", "ES", &["dgp.markets=100"]),
    ("LS, T = 100", "zeros-table3", "LS", &["dgp.markets=100"]),
    ("LS, T = 1000", "zeros-table3", "LS", &["dgp.markets=1000"]),
    ("bound, T = 25", "zeros-table3", "Bound", &["dgp.markets=25"]),
    ("bound, T = 100", "zeros-table3", "Bound", &["dgp.markets=100"]),
    ("bound with 500 resamples, T = 25", "zeros-table4", "Bound", &["dgp.markets=25"]),
    ("bound with 500 resamples, T = 100", "zeros-table4", "Bound", &["dgp.markets=100"]),
    ("profile, five tests", "markets-table3", "Profile", &[]),
    ("profile, two sets", "markets-table4", "Profile", &[]),
];

fn benchmarks(criterion: &mut Criterion) {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().unwrap();
    for (case, name, method, settings) in CASES {
        let (study, methods) = (study(name, settings), [method.to_string()]);
        let data = study.simulate(1).unwrap();
        criterion.bench_function(case, |bencher| bencher.iter(|| study.estimate(&data, &methods).unwrap()));
    }
    let study = study("zeros-table3", &["dgp.markets=100", "constants.intercept=-9"]);
    criterion.bench_function("demand DGP, T = 100", |bencher| bencher.iter(|| study.simulate(1).unwrap()));
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    targets = benchmarks
}
criterion_main!(benches);
