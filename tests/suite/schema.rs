//! The schema of study files. `.ci/steps/25-schema.sh` also tries it in a validator.

use crate::common::Sandbox;

#[test]
fn the_committed_schema_is_current() {
    let committed = include_str!("../../docs/study.schema.json").replace("\r\n", "\n");
    assert!(Sandbox::new().ok("schema").0 == committed, "run `cargo run -- schema > docs/study.schema.json`");
}

#[test]
fn a_study_may_name_its_schema() {
    let study = include_str!("../studies/logit.toml");
    let sandbox = Sandbox::with_study(study);
    sandbox.write("named.toml", format!("#:schema ./study.schema.json\n{study}"));
    let mut json: serde_json::Value = toml::from_str(study).unwrap();
    json["$schema"] = "./study.schema.json".into();
    sandbox.write("named.json", json.to_string());
    let replications = |file: &str| {
        sandbox.ok(&format!("run {file} --reps 2 --out {file}.out"));
        sandbox.read(&format!("{file}.out/replications.csv"))
    };
    let plain = replications("study.toml");
    assert_eq!(replications("named.toml"), plain);
    assert_eq!(replications("named.json"), plain);
}
