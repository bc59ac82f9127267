//! What each command says of a file that can be read, but is probably not what the user means.

use crate::common::Sandbox;

const OLS: &str = "[method.OLS]\nkind = 'ols'\noutcome = 'y'\nlinear = ['1', 'x']\ncluster = 'town'\n";
const TOWNS: &str = "town,remark,y,x\nAyr,ok,1.1,1\nAYR,OK,2.3,2\nBath,ok,2.8,3\nBath,ok,4.6,6\n";
const ESTIMATE: &str = "estimate study.toml --data towns.csv --out out";
const SUMMARIZE: &str = "summarize reps.csv --estimate b --truth 0 --out summary";

#[test]
fn ids_that_look_alike_are_noted_in_the_columns_that_are_used() {
    let sandbox = Sandbox::with_study(OLS);
    sandbox.write("towns.csv", TOWNS);
    let notes = sandbox.ok(ESTIMATE).1;
    assert!(notes.contains("`AYR` (line 3) and `Ayr` (line 2)") && !notes.contains("remark"), "{notes}");

    sandbox.write("reps.csv", "method,b\nOLS,1\nOLS,2\nols,4\nols,7\n");
    assert!(sandbox.ok(&format!("{SUMMARIZE} --method method")).1.contains("`OLS` (line 2) and `ols` (line 4)"));
}

#[test]
fn a_study_that_filters_out_a_row_of_means_still_runs() {
    let sandbox = Sandbox::with_study(OLS);
    sandbox.write("towns.csv", format!("{TOWNS}Mean,,2.7,3\n"));
    sandbox.refused(ESTIMATE, &["line 6: the row `Mean` is a summary"]);
    sandbox.ok(&format!("{ESTIMATE} --footer 1"));
    let expected = sandbox.read("out/estimates.csv");

    sandbox.write("study.toml", format!("[data]\nexcept.town = 'Mean'\n{OLS}"));
    sandbox.ok(ESTIMATE);
    assert_eq!(sandbox.read("out/estimates.csv"), expected);

    sandbox.write("study.toml", format!("[data]\nkeep = 'x > 0'\n{OLS}"));
    sandbox.refused(ESTIMATE, &["line 6: the row `Mean` is a summary"]);
}

#[test]
fn a_note_on_agents_offers_no_option_that_would_drop_data() {
    let sandbox = Sandbox::with_study(OLS);
    sandbox.write("towns.csv", TOWNS);
    sandbox.write("agents.csv", "market_ids,weights\n1,0.21\n1,0.33\n1,0.46\nMean,0.9\n");
    let study = simetrics::Study::load(sandbox.path("study.toml").to_str().unwrap()).unwrap();
    let data = study.read_data(sandbox.path("towns.csv"), Some(&sandbox.path("agents.csv"))).unwrap();
    let notes = data.agents.unwrap().notes().concat();
    assert!(notes.contains("may be a summary") && !notes.contains("footer"), "{notes}");
}

#[test]
fn a_column_of_replications_is_refused_as_the_parameter() {
    let sandbox = Sandbox::new();
    for (rows, cause) in [(500, "no method has two rows"), (10_001, "10000 parameters at most")] {
        let lines: String = (0..rows).map(|rep| format!("{rep},{}\n", rep % 7)).collect();
        sandbox.write("reps.csv", format!("rep,b\n{lines}"));
        sandbox.refused(&format!("{SUMMARIZE} --parameter rep"), &["--parameter", cause, "--replication"]);
    }
}

#[test]
fn a_template_is_checked_like_any_other_file() {
    let dgp = "[dgp]\nkind = 'demand'\ntemplate = 'goods.csv'\nbeta = { 1 = -1, prices = -0.2 }\n";
    let sandbox =
        Sandbox::with_study(&format!("{dgp}[method.Logit]\nkind = 'gmm'\nlinear = ['1', 'prices']\nendogenous = []\n"));
    let goods = "market_ids,product_ids,prices\nA,tea,1.2\nA,milk,2.3\nB,Tea,1.4\nB,milk,3.1\n";
    let simulate = "simulate study.toml --rep 1 --out drawn.csv";
    sandbox.write("goods.csv", goods);
    assert!(sandbox.ok(simulate).1.contains("`Tea` (line 4) and `tea` (line 2)"));
    sandbox.write("goods.csv", format!("{goods}All,Average,2\n"));
    sandbox.refused(simulate, &["goods.csv, line 6", "is a summary"]);
}
