//! Reading studies: both formats, sweeps, and the refusal of bad ones.

use crate::common::{Sandbox, find};

const STUDY: &str = r#"replications = 2
[constants]
intercept = -4
[dgp]
kind = "demand"
markets = 10
products = 5
beta = { 1 = "intercept", x = 1 }
[dgp.columns]
x = "normal(0, 1)"
xi = "normal(0, 0.1)"
[model]
linear = ["1", "x"]
[method.Logit]
kind = "gmm"
"#;

#[test]
fn every_built_in_study_can_be_copied_and_is_valid() {
    let sandbox = Sandbox::new();
    let listed = sandbox.ok("list").0;
    assert!(listed.contains("zeros-table3"));
    for name in listed.lines().filter_map(|line| line.split_whitespace().next()) {
        sandbox.write("copy.toml", sandbox.ok(&format!("show {name}")).0);
        if name.starts_with("nevo-") || name == "blp-automobiles" {
            sandbox.refused("check copy.toml", &["use `estimate` on data"]);
        } else {
            assert!(sandbox.ok("check copy.toml --pilot 0").0.contains("valid"), "{name}");
        }
    }
    assert!(
        sandbox.ok("check zeros-table3 --sweep method.Bound.r_bar=10,25,50").0.contains("36 scenarios on 12 designs")
    );
}

#[test]
fn json_gives_the_same_run_as_toml() {
    let sandbox = Sandbox::with_study(STUDY);
    let json = r#"{"replications": 2, "constants": {"intercept": -4.0},
        "method": {"Logit": {"kind": "gmm"}}, "model": {"linear": [1, "x"]},
        "dgp": {"products": 5, "markets": 10, "kind": "demand", "beta": {"1": "intercept", "x": 1},
                "columns": {"x": "normal(0,1)", "xi": "normal(0, 0.1)"}}}"#;
    sandbox.write("study.json", json);
    sandbox.ok("run study.toml --out toml");
    sandbox.ok("run study.json --out json");
    assert_eq!(sandbox.read("toml/replications.csv"), sandbox.read("json/replications.csv"));
    sandbox.write("study.json", json.replace("\"products\": 5", "\"products\": -5"));
    sandbox.refused("check study.json", &["line 3", "dgp.products", "not negative"]);
    sandbox.write("study.json", json.replace("\"products\": 5", "\"markets\": 5"));
    sandbox.refused("check study.json", &["line 3", "`markets` stands twice"]);
}

#[test]
fn labelled_and_plain_axes_cross() {
    let sweep = r#"
        [sweep]
        dgp.beta.x = [1, 2]
        "dgp.columns.x" = ["normal(0, 1)", "uniform(0, 1)"]
        [sweep.size]
        small = { "dgp.products" = 3, constants.intercept = -6 }
        large = {}
    "#;
    let sandbox = Sandbox::with_study(&format!("{STUDY}{sweep}"));
    sandbox.ok("run study.toml --out out");
    assert!(
        sandbox
            .read("out/summary.csv")
            .starts_with("dgp.beta.x,dgp.columns.x,size,method,parameter,measure,value,mcse,n\n")
    );
    let rows = sandbox.csv("out/replications.csv");
    assert_eq!(rows.len(), 8 * 2 * 3);
    let scenario = [("dgp.beta.x", "2"), ("dgp.columns.x", "uniform(0, 1)"), ("size", "small"), ("replication", "1")];
    let truth = |parameter| find(&rows, &[scenario.as_slice(), &[("parameter", parameter)]].concat())["truth"].clone();
    assert_eq!([truth("beta.1"), truth("beta.x")], ["-6", "2"]);
    assert!(sandbox.ok("check study.toml --set size=large --sweep dgp.beta.x=.5,1,2").0.contains("6 scenarios"));
    sandbox.refused("check study.toml --set size=lagre", &["did you mean `large`"]);
}

#[test]
fn a_bad_study_is_refused_with_its_line_its_cause_and_a_fix() {
    let deep = format!("\"{}1{}\"", "(".repeat(300), ")".repeat(300));
    let many = (0..5).map(|i| format!("\"dgp.columns.z{i}\" = [1, 2, 3, 4, 5, 6, 7]\n")).collect::<String>();
    let cases: &[(&str, &str, &[&str])] = &[
        ("markets = 10", "marktes = 10", &["line 6", "unknown key `marktes`", "did you mean `markets`"]),
        ("markets = 10", "markets = 10\ncolour = 1", &["line 7", "unknown key `colour`", "choose from"]),
        ("markets = 10", "markets = 0", &["line 6", "out of range", "from 1 to"]),
        ("markets = 10", "markets = 2.5", &["line 6", "whole number"]),
        ("markets = 10", "markets = 10_000_000", &["line 6", "limit of 20000000 rows"]),
        ("markets = 10", "markets = = 10", &["line 6", "invalid TOML"]),
        ("replications", "replicatoins", &["line 1", "did you mean `replications`"]),
        ("\"normal(0, 1)\"", "\"normal(0, 1\"", &["line 10", "dgp.columns.x", "expected `)`"]),
        ("\"normal(0, 1)\"", "\"xi + 1\"", &["line 10", "used before it is drawn"]),
        ("\"normal(0, 1)\"", &deep, &["line 10", "limit of 200"]),
        ("\"normal(0, 1)\"", "\"normal(0, -1)\"", &["column `x`", "out of range", "normal(mean, sd)"]),
        ("\"intercept\", x", "\"intercpet\", x", &["line 8", "did you mean `intercept`"]),
        ("[\"1\", \"x\"]", "[\"1\", \"X\"]", &["line 13", "model.linear", "did you mean `x`"]),
        ("[\"1\", \"x\"]", "[\"1\", \"x\", \"2 * x\"]", &["`2*x` is a combination"]),
        (
            "[model]",
            "[model]\ninstrumnets = [\"x^2\"]\nendogenous = [\"x\"]",
            &["line 13", "did you mean `instruments`"],
        ),
        (
            "[model]",
            "[model]\nendogenous = [\"x\"]",
            &["line 15", "fewer moments (1) than parameters (2)", "add at least 1"],
        ),
        ("[model]", "[model]\nrandom = [\"x\"]\ninstruments = [\"x^2\"]", &["need an integration rule"]),
        ("[model]", "[model]\nfixed = { \"beta.z\" = 1 }", &["line 13", "unknown parameter `beta.z`"]),
        ("kind = \"gmm\"", "kind = \"gmn\"", &["line 15", "did you mean `gmm`"]),
        ("kind = \"gmm\"", "kind = \"gmm\"\nzeros = \"lapalce\"", &["line 16", "did you mean `laplace`"]),
        ("kind = \"gmm\"", "kind = \"bound\"", &["line 14", "set `consumers`"]),
        ("intercept = -4", "intercept = 60", &["line 4", "outside share of zero", "lower the intercept"]),
        ("products = 5", "products = 5\nconsumers = 10", &["no rule for zeros", "\"bound\""]),
        ("[model]", &format!("[sweep]\n{many}[model]"), &["16807 scenarios", "limit of 10000"]),
        ("[model]", "[sweep]\nmarkets = [1, 2]\n[model]", &["line 13", "cannot be swept", "dgp.markets"]),
        ("[model]", "[[table]]\nonly = { measure = [\"bais\"] }\n[model]", &["unknown measure `bais`"]),
    ];
    for (from, to, expected) in cases {
        let sandbox = Sandbox::with_study(&STUDY.replacen(from, to, 1));
        sandbox.refused("run study.toml --out out", expected);
        assert!(!sandbox.path("out").exists());
    }
}

#[test]
fn a_bad_flag_is_named() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.refused(
        "check study.toml --set constants.intercpt=1",
        &["--set constants.intercpt=1", "did you mean `intercept`"],
    );
    sandbox.refused("check study.toml --sweep method.Logti.steps=1,2", &["--sweep", "did you mean `Logit`"]);
    sandbox
        .refused("check study.toml --set dgp.products=many", &["--set dgp.products=many", "unknown constant `many`"]);
    sandbox.refused("check study.toml --set dgp.products", &["expected KEY=VALUE"]);
    sandbox.refused("check zeros-tabel3", &["did you mean `zeros-table3`"]);
    sandbox.refused("run study.toml --reps 0", &["--reps"]);
    sandbox.refused("status nowhere", &["not a run directory"]);
}

#[cfg(unix)]
#[test]
fn bash_completes_commands_and_flags() {
    let sandbox = Sandbox::new();
    sandbox.write("complete.sh", sandbox.ok("completions bash").0);
    let completed = |words: &[&str]| {
        let script = r#". ./complete.sh; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                        _simetrics simetrics "${COMP_WORDS[COMP_CWORD]}" "${COMP_WORDS[COMP_CWORD - 1]}"
                        echo "${COMPREPLY[@]}""#;
        let mut bash = std::process::Command::new("bash");
        bash.current_dir(sandbox.path("")).args(["-c", script, "bash", "simetrics"]).args(words);
        crate::common::texts(&bash.output().unwrap()).0
    };
    assert_eq!(completed(&["repl"]), "replicate\n");
    assert_eq!(completed(&["run", "--until"]), "--until-mcse\n");
    sandbox.refused("completions csh", &["bash", "zsh", "fish"]);
}
