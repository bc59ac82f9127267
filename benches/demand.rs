//! The demand DGP and estimators on one thread: `cargo bench --bench demand`.

use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use simetrics::Study;

fn study(name: &str, settings: &[&str]) -> Study {
    settings.iter().fold(Study::load(name).unwrap(), |study, setting| study.set(setting).unwrap())
}

const SOLVERS: &[&str] = &["dgp.markets=100", "dgp.products=25", "tolerances=tight"];
const FIXED: &str = "model.fixed={'sigma.1'=1,'sigma.x1'=0.7,'sigma.x2'=0.7}";
const BOUNDS: &str = "model.bounds={'sigma.1'=[0,3],'sigma.x1'=[0,2],'sigma.x2'=[0,2]}";

/// Each case is a name, a built-in study, one of its methods and what to set. It runs on replication 1.
const CASES: [(&str, &str, &str, &[&str]); 19] = [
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
    ("inversion in batches, T = 100", "solvers", "Newton", &["dgp.markets=100", "dgp.products=25", FIXED]),
    ("NFP by Newton, T = 100", "solvers", "Newton", SOLVERS),
    ("NFP by SQUAREM, T = 100", "solvers", "SQUAREM", SOLVERS),
    ("NFP by contraction, T = 100", "solvers", "Contraction", SOLVERS),
    ("MPEC, T = 100", "solvers", "MPEC", SOLVERS),
    ("optimal instruments, T = 100", "solvers", "Newton", &["dgp.markets=100", "model.optimal_instruments=true"]),
    ("five starts and the simulation variance, T = 50", "laplace-cost-shifter", "NFP", &["dgp.markets=50"]),
    ("Laplace, approximate, T = 50", "laplace-cost-shifter", "Laplace", &["dgp.markets=50"]),
    ("Laplace, exact, T = 25", "solvers", "Exact", &["method.Exact.kind=laplace", BOUNDS]),
];

fn benchmarks(criterion: &mut Criterion) {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().unwrap();
    for (case, name, method, settings) in CASES {
        let (study, methods) = (study(name, settings), [method.to_string()]);
        let data = study.simulate(1).unwrap();
        criterion.bench_function(case, |bencher| bencher.iter(|| study.estimate(&data, &methods).unwrap()));
    }
    let designs = [
        ("demand DGP, T = 100", study("zeros-table3", &["dgp.markets=100", "constants.intercept=-9"])),
        ("Bertrand DGP, five firms, T = 100", study("solvers", SOLVERS)),
        ("Bertrand DGP, 16,807 nodes, T = 50", study("laplace-cost-shifter", &["dgp.markets=50"])),
    ];
    for (case, study) in designs {
        criterion.bench_function(case, |bencher| bencher.iter(|| study.simulate(1).unwrap()));
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    targets = benchmarks
}
criterion_main!(benches);
