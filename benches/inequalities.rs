//! The `table` DGP, the regressions and the moment inequality tests, on one thread.

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use simetrics::Study;

/// Times `methods`, or all of the study's, on its first data set with `key` at each of `values`.
fn compare(criterion: &mut Criterion, name: &str, study: &str, methods: &[&str], key: &str, values: &[&str]) {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let methods: Vec<String> = methods.iter().map(ToString::to_string).collect();
    let mut group = criterion.benchmark_group(name);
    for value in values {
        let study = Study::load(study).and_then(|study| study.set(&format!("{key}={value}"))).unwrap();
        let data = study.simulate(1).unwrap();
        group.bench_function(BenchmarkId::new(key, value), |bencher| {
            bencher.iter(|| pool.install(|| study.estimate(&data, &methods).unwrap()));
        });
    }
}

fn regressions(criterion: &mut Criterion) {
    let (study, key, sizes) = ("weak-instruments", "dgp.observations", ["200", "20000"]);
    for size in sizes {
        let study = Study::load(study).and_then(|study| study.set(&format!("{key}={size}"))).unwrap();
        criterion.bench_function(&format!("table/{key}/{size}"), |bencher| bencher.iter(|| study.simulate(1).unwrap()));
    }
    compare(criterion, "ols", study, &["OLS"], key, &sizes);
    compare(criterion, "iv", study, &["2SLS"], key, &sizes);
}

fn inequalities(criterion: &mut Criterion) {
    let (dominance, switch) = ("dominance-tables1-2", ["true", "false"]);
    compare(criterion, "six dominance tests", dominance, &[], "dgp.observations", &["250", "2500", "25000"]);
    for (name, method) in [
        ("mcmi bootstrap", "CvM-GMS"),
        ("mcmi subsampling", "CvM-Sub"),
        ("cck empirical", "CCK-EB"),
        ("cck multiplier", "CCK-MB"),
    ] {
        compare(criterion, name, dominance, &[method], "dgp.observations", &["250"]);
    }
    compare(criterion, "dominance paths", dominance, &[], "model.counting", &switch);
    compare(criterion, "binary paths", "binary-figure3", &[], "model.counting", &switch);
    compare(criterion, "formulas", "revealed-preference", &["CvM-GMS"], "model.function", &["S1", "S2"]);
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(std::time::Duration::from_millis(300))
        .measurement_time(std::time::Duration::from_secs(2));
    targets = regressions, inequalities
}
criterion_main!(benches);
