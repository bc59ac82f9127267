//! What another program relies on: `--json`, binary tables and functions.

use serde_json::{Value, json};

use crate::common::{Sandbox, find, number, texts};

/// The exit status and the events. Nothing else may be printed.
fn events(sandbox: &Sandbox, line: &str) -> (i32, Vec<Value>) {
    let output = sandbox.command(&format!("{line} --json")).output().unwrap();
    let (printed, said) = texts(&output);
    assert_eq!(said, "", "{line}");
    (output.status.code().unwrap(), printed.lines().map(|line| serde_json::from_str(line).unwrap()).collect())
}

#[track_caller]
fn only<'a>(events: &'a [Value], name: &str) -> &'a Value {
    let found: Vec<&Value> = events.iter().filter(|event| event["event"] == name).collect();
    assert_eq!(found.len(), 1, "{name} in {events:#?}");
    found[0]
}

fn binary_table(header: &Value, numbers: &[f64], positions: &[u32]) -> Vec<u8> {
    let mut bytes = format!("simetrics table 1\n{header}\n").into_bytes();
    bytes.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
    bytes.extend(positions.iter().flat_map(|position| position.to_le_bytes()));
    bytes
}

#[test]
fn a_run_tells_its_plan_its_progress_and_its_end() {
    let sandbox = Sandbox::new();
    sandbox.ok("run weak-instruments --reps 2 --out out");
    let (status, told) = events(&sandbox, "run weak-instruments --reps 3 --out out");
    assert_eq!((status, &only(&told, "planned")["reused"]), (0, &json!(12)));
    assert_eq!(told.iter().filter(|event| event["event"] == "progress").count(), 3);
    assert_eq!(only(&told, "finished")["fits"], 6);
    assert_eq!(only(&told, "report")["markdown"], sandbox.read("out/tables.md"));
    let end = json!({
        "event": "run", "directory": "out", "ending": { "name": "complete" }, "done": 9, "total": 9,
        "factors": ["strength"], "shard": null,
    });
    assert_eq!(told.last(), Some(&end));

    // Reading it back leaves the directory alone.
    std::fs::remove_file(sandbox.path("out/tables.md")).unwrap();
    assert_eq!(events(&sandbox, "report out --out copy").1.last(), Some(&end));
    assert_eq!(sandbox.read("copy/summary.csv"), sandbox.read("out/summary.csv"));
    assert!(!sandbox.path("out/tables.md").exists());
    sandbox.refused("report out --out out", &["run directory"]);
}

#[test]
fn an_error_has_its_place_its_cause_and_its_fix_apart() {
    let sandbox = Sandbox::with_study("dgp = { kind = 'tabel' }\nmethod.A.kind = 'ols'");
    let error = |line: &str| {
        let (status, told) = events(&sandbox, line);
        assert_eq!((status, &only(&told, "error")["kind"]), (2, &json!("input")));
        ["place", "cause", "fix"].map(|part| only(&told, "error")[part].as_str().unwrap_or_default().to_string())
    };
    let expected = ["study.toml, line 1: `dgp.kind`", "unknown kind `tabel`", "did you mean `table`?"];
    assert_eq!(error("run study.toml"), expected);
    assert_eq!(error("run study.toml --generated")[0], "study: `dgp.kind`");
    assert_eq!(error("run study.toml --reps 0")[0], "--reps");
    assert_eq!(error("run study.toml --rpes 5")[2], "did you mean --reps?");
}

#[test]
fn a_binary_table_is_read_exactly_and_a_damaged_one_is_refused() {
    let sandbox = Sandbox::with_study("method.Mean = { kind = 'ols', outcome = 'y', linear = ['1'] }");
    let columns = json!([{ "name": "y", "numbers": true }, { "name": "id", "numbers": false, "labels": ["NA", "07"] }]);
    let header = json!({ "name": "frame", "rows": 3, "columns": columns });
    let bytes = binary_table(&header, &[0.1 + 0.2, 1e-300, -99.0], &[1, 0, 1]);
    sandbox.write("data", &bytes);
    let table = simetrics::Table::read(sandbox.path("data")).unwrap();
    assert_eq!(table.numbers("y").unwrap(), [0.1 + 0.2, 1e-300, -99.0]);
    assert_eq!(table.texts("id").unwrap(), ["07", "NA", "07"]);

    let estimate = "estimate study.toml --data data --out fit";
    sandbox.refused(&format!("{estimate} --missing -99"), &["frame, position 2, column `y`", "missing"]);
    for length in 18..bytes.len() {
        sandbox.write("data", &bytes[..length]);
        assert!(simetrics::Table::read(sandbox.path("data")).is_err(), "{length}");
    }
    sandbox.write("data", binary_table(&header, &[1.0, 2.0, 3.0], &[1, 0, 2]));
    sandbox.refused(estimate, &["damaged"]);
}

#[test]
fn simulated_data_give_the_same_estimates_in_either_form() {
    let sandbox = Sandbox::new();
    for (flag, name) in [("", "text"), ("--binary", "binary")] {
        sandbox.ok(&format!("simulate weak-instruments --rep 3 --out {name}.data {flag}"));
        let (_, told) = events(&sandbox, &format!("estimate weak-instruments --data {name}.data --out {name}"));
        assert!(only(&told, "report")["html"].as_str().unwrap().contains("beta.x"));
    }
    assert_eq!(sandbox.read("text/estimates.csv"), sandbox.read("binary/estimates.csv"));
}

#[test]
#[cfg(unix)]
fn a_function_is_known_by_its_digest_and_its_failures_count_against_every_parameter() {
    let sandbox = Sandbox::with_study(
        "replications = 4\ntruth = { a = 1, c = 0 }\nmethod.Mine = { kind = 'function', function = 'mine' }\n\
         dgp = { kind = 'table', observations = 3, columns.y = 'normal(0, 1)' }",
    );
    let worker = r#"while read -r request; do
        echo >> calls
        printf 'parameter,estimate\na,1\nb,2\n' > "$request/estimates.csv"
        [ $(wc -l < calls) = 1 ] && printf 'Oops\nat line 3' > "$request/error.txt"
        echo "done $request"
    done"#;
    let run = |digest: &str| {
        let list = json!({ "program": "sh", "arguments": ["-c", worker], "dgps": {}, "methods": { "mine": digest } });
        sandbox.write("functions.json", list.to_string());
        events(&sandbox, "run study.toml --functions functions.json --threads 1 --out out").1
    };
    let told = run("first");
    let failures: Vec<&Value> = told.iter().filter(|event| event["event"] == "failure").collect();
    assert_eq!(failures.iter().map(|failure| &failure["parameter"]).collect::<Vec<_>>(), ["a", "b"]);
    assert_eq!(failures[0]["detail"], "Oops\nat line 3");
    let summary = sandbox.csv("out/summary.csv");
    assert_eq!(number(find(&summary, &[("parameter", "b"), ("measure", "failure_rate")]), "value"), 0.25);
    assert!(told.iter().any(|event| event["name"] == "no_effect" && event["text"].to_string().contains("truth.c")));

    assert_eq!(only(&run("first"), "finished")["fits"], 0);
    assert_eq!(only(&run("second"), "finished")["fits"], 4);

    // The list lets no command of the study run, and a study cannot bring a list of its own.
    let command = "--set method.Mine={kind='external',command='sh',parameters='a'}";
    sandbox.refused(&format!("run study.toml --functions functions.json {command}"), &["--allow-external"]);
    sandbox.refused("run study.toml --allow-external", &["unknown kind `function`"]);
}
