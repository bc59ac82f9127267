//! Searches that start badly, cannot move, or run out of evaluations.

use crate::common::demand::{NORMAL, TWO_NORMALS, assert_agree, fit, study};
use crate::common::{Sandbox, demand};

const SOLVERS: [&str; 2] = ["method.gmm.solver=nfp", "method.gmm.solver=mpec"];

#[test]
fn a_start_that_cannot_be_inverted_is_shrunk() {
    // An inversion that fails takes long, so the markets and the nodes are few.
    let small = &[NORMAL, &["dgp.markets=15", "model.integration={rule='product',size=7}"]].concat();
    let data = study(small, &[]).simulate(1).unwrap();
    for (method, solver) in [("gmm", SOLVERS[0]), ("gmm", SOLVERS[1]), ("bound", "method.bound.bootstrap=0")] {
        let far = ["model.bounds.sigma.x=[0,inf]", "model.start.sigma.x=1e9", solver];
        let found = study(small, &far).estimate(&data, &[method.into()]).unwrap().remove(0);
        assert!(found.description.concat().contains("cannot be inverted"), "{found:?}");
        assert_agree(&found.fit.estimates, &fit(&study(small, &[solver]), &data, method), 1e-5);
    }
}

#[test]
fn a_flat_parameter_is_named_within_some_tens_of_evaluations() {
    // One term has no nodes but zero, and a far start keeps the other from settling in time.
    let sandbox = Sandbox::with_study(demand::BASE);
    sandbox.ok("simulate study.toml --rep 1 --out data.csv");
    let agents = (1..=40).flat_map(|market| [-1, 1].map(|node| format!("{market},0.5,{node},0\n")));
    sandbox.write("agents.csv", format!("market_ids,weights,nodes0,nodes1\n{}", agents.collect::<String>()));
    for solver in SOLVERS {
        let flags = format!("--set model.random=['x','cost'] --set model.max_evaluations=25 --set {solver}");
        let line = format!("estimate study.toml --data data.csv --agents agents.csv --method gmm --out fit {flags}");
        let said =
            crate::common::texts(&sandbox.command(&format!("{line} --set model.start.sigma.x=30")).output().unwrap()).0;
        assert!(said.contains("not_identified") && said.contains("flat in sigma.cost"), "{said}");
    }
}

#[test]
fn a_search_that_does_not_converge_shows_its_last_point() {
    let data = study(TWO_NORMALS, &[]).simulate(1).unwrap();
    for (method, solver) in [("gmm", SOLVERS[0]), ("gmm", SOLVERS[1]), ("bound", SOLVERS[0])] {
        let rows = fit(&study(TWO_NORMALS, &["model.max_evaluations=2", solver]), &data, method);
        let failure = rows[0].failure.as_ref().unwrap();
        let (_, point) = failure.detail.split_once("its last point was ").unwrap();
        assert!(failure.status == "not_converged" && point.contains("\"sigma.prices\" = "), "{failure:?}");
        assert_eq!(fit(&study(TWO_NORMALS, &[&format!("model.start={point}")]), &data, "gmm")[0].status(), "ok");
    }
}
