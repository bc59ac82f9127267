//! The public API: running studies, reading their results, and the example that adds a DGP and a method.

#[allow(dead_code)]
#[path = "../../examples/autoregression.rs"]
mod example;

use std::sync::Mutex;

use simetrics::{Context, Dataset, Ending, Event, Failure, Fit, Method, Observer, Registry, Run, RunOptions, Study};

use crate::common::{Sandbox, find, number};

const STUDY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/autoregression.toml");

#[test]
fn the_example_finds_the_known_bias_of_least_squares() {
    let sandbox = Sandbox::new();
    let out = sandbox.path("out");
    let arguments = ["run", STUDY, "--set", "dgp.rho=0.5", "--out", out.to_str().unwrap()];
    simetrics::command(example::registry(), arguments).unwrap();
    let summary = sandbox.csv("out/summary.csv");
    for (method, expected) in [("OLS", -(1.0 + 3.0 * 0.5) / 50.0), ("Corrected", 0.0)] {
        let bias = find(&summary, &[("method", method), ("measure", "bias")]);
        assert!((number(bias, "value") - expected).abs() < 3.0 * number(bias, "mcse"), "{bias:?}");
    }
}

#[test]
fn an_added_kind_has_its_settings_checked() {
    let study = Study::load(STUDY).unwrap().with_registry(example::registry());
    let error = study.set("dgp.rho=1").unwrap().simulate(1).unwrap_err();
    assert!(error.is_bad_input() && error.to_string().contains("`dgp.rho`: 1 is out of range"), "{error}");
}

const MEANS: &str = r#"
replications = 6
dgp = { kind = "table", observations = 25, columns.y = "normal(0, 1)" }
method."=OLS" = { kind = "ols", outcome = "y", linear = ["1"] }
truth = { "beta.1" = 0 }
published = { file = "published.csv", replications = 500 }

[sweep]
"dgp.observations" = [25, 100]
noise = { "007" = { "dgp.columns.y" = "normal(0, 2)" }, high = { "dgp.columns.y" = "normal(0, 3)" } }
"#;

fn means() -> (Sandbox, Study, RunOptions) {
    let sandbox = Sandbox::with_study(MEANS);
    sandbox.write("published.csv", "observations,noise,method,parameter,measure,value\n25,high,=OLS,beta.1,sd,0.60\n");
    let study = Study::load(sandbox.path("study.toml").to_str().unwrap()).unwrap();
    let options = RunOptions::new().out(sandbox.path("out"));
    (sandbox, study, options)
}

#[test]
fn the_tables_have_the_cells_of_the_files_that_the_command_writes() {
    let (sandbox, study, options) = means();
    assert_eq!(study.run(&options, &()).unwrap().ending(), Ending::Complete);
    sandbox.ok("run study.toml --out command");
    let run = Run::open(sandbox.path("out")).unwrap();
    let tables = [("summary", run.summary()), ("replications", run.replications()), ("comparison", run.comparison())];
    for (name, table) in tables {
        assert_eq!(sandbox.read(&format!("out/{name}.csv")), sandbox.read(&format!("command/{name}.csv")));
        let table = table.unwrap();
        let rows = sandbox.csv(&format!("out/{name}.csv"));
        assert!(!rows.is_empty() && table.names().count() == rows[0].len());
        for column in table.names() {
            // Only the file protects text from spreadsheets.
            let cells: Vec<&str> = rows.iter().map(|row| row[column].trim_start_matches('\'')).collect();
            assert_eq!(table.texts(column).unwrap(), cells, "{name}: {column}");
        }
    }
    let summary = run.summary().unwrap();
    assert_eq!(
        (summary.numbers("observations").unwrap()[0], summary.texts("noise").unwrap()[0].as_str()),
        (25.0, "007")
    );
    assert!(summary.numbers("method").unwrap_err().to_string().contains("Table::texts"));
    assert_eq!(run.timings().unwrap().numbers("n").unwrap(), [6.0; 8]);
}

#[test]
fn an_observer_hears_of_the_progress_and_can_cancel() {
    /// Cancels after the fifth replication.
    struct Impatient(Mutex<Vec<serde_json::Value>>);

    impl Observer for Impatient {
        fn event(&self, event: &Event) {
            self.0.lock().unwrap().push(serde_json::to_value(event).unwrap());
        }

        fn is_cancelled(&self) -> bool {
            self.0.lock().unwrap().iter().any(|event| event["done"] == 5)
        }
    }

    let (sandbox, study, options) = means();
    let observer = Impatient(Mutex::default());
    let run = study.run(&options.clone().threads(1), &observer).unwrap();
    assert_eq!((run.ending(), run.done(), run.total()), (Ending::Unfinished, 5, 24));
    assert!(sandbox.read("out/tables.md").contains("PARTIAL"));
    let events = observer.0.into_inner().unwrap();
    let names: Vec<&str> = events.iter().map(|event| event["event"].as_str().unwrap()).collect();
    assert_eq!(names, [["planned", "started"].as_slice(), &["progress"; 5], &["finished"]].concat());

    // The first run is still open, and holds no lock.
    let planned = Mutex::new(None);
    let note_plan = |event: &Event| {
        if let Event::Planned(work) = event {
            *planned.lock().unwrap() = Some((work.reused, work.to_compute()));
        }
    };
    let goal = options.until_mcse("bias", 1e-6).max_replications(8);
    assert_eq!(study.run(&goal, &note_plan).unwrap().ending(), Ending::GoalNotMet { scenarios: 4 });
    assert_eq!(planned.into_inner().unwrap(), Some((5, 19)));
    assert_eq!(run.replications().unwrap().rows(), 5);
}

#[test]
fn errors_name_the_library_s_functions_and_no_flag() {
    let (sandbox, study, options) = means();
    let parse = |text: &str| Study::parse("study", text).unwrap();
    let external = "dgp = { kind = 'table', observations = 1, columns.y = '1' }\n\
                    method.A = { kind = 'external', command = 'fit', parameters = 'a' }";
    let run = |options: RunOptions| study.run(&options, &()).unwrap_err();
    let errors = [
        (parse(external).run(&options, &()).unwrap_err(), "call `Registry::allow_external`"),
        (parse(external).set("dgp.observations=0").unwrap().simulate(1).unwrap_err(), "`Study::set` dgp.obs"),
        (parse("").sweep("x").err().unwrap(), "`Study::sweep`"),
        (parse("").set("sweep.x=1").err().unwrap(), "use `Study::sweep`"),
        (study.estimate(&study.simulate(1).unwrap(), &["B".into()]).unwrap_err(), "`Study::estimate`"),
        (run(options.clone().threads(0)), "`RunOptions::threads`"),
        (run(options.clone().shard(3, 2)), "`RunOptions::shard`"),
        (run(options.clone().until_mcse("bais", 0.1)), "did you mean `bias`"),
        (run(options.clone().until_mcse("empty_rate", 0.1)), "`RunOptions::until_mcse`"),
        (run(options.clone().shard(1, 2)), "holds a whole run"),
        (run(options.out(sandbox.path("study.toml"))), "choose another directory"),
        (Run::open(sandbox.path("")).unwrap_err(), "not a run directory"),
    ];
    for (error, expected) in errors {
        let text = error.to_string();
        assert!(error.is_bad_input() && text.contains(expected) && !text.contains("--"), "{text}");
    }
}

#[test]
fn a_method_is_charged_for_shared_work_that_another_did_first() {
    const PAUSE: f64 = 0.02;

    struct Waiter;

    impl Method for Waiter {
        fn parameters(&self) -> Vec<String> {
            Vec::new()
        }

        fn fit(&self, _: &Dataset, context: &Context) -> Result<Fit, Failure> {
            context.shared("pause", || {
                context.describe("It waited.");
                std::thread::sleep(std::time::Duration::from_secs_f64(PAUSE));
            });
            Ok(Fit::new(Vec::new()))
        }
    }

    let registry =
        Registry::default().with_method("a", |_| Ok(Box::new(Waiter))).with_method("b", |_| Ok(Box::new(Waiter)));
    let text = "dgp = { kind = 'table', observations = 1, columns.y = '1' }\nmethod = { A.kind = 'a', B.kind = 'b' }";
    let study = Study::parse("study", text).unwrap().with_registry(registry);
    let sandbox = Sandbox::new();
    let timings =
        study.run(&RunOptions::new().out(sandbox.path("out")).replications(2), &()).unwrap().timings().unwrap();
    // A sleep is never shorter than asked, however busy the machine.
    assert!(timings.numbers("mean_seconds").unwrap()[1..].iter().all(|&seconds| seconds >= PAUSE));
    for estimation in study.estimate(&study.simulate(1).unwrap(), &[]).unwrap() {
        assert!(estimation.seconds >= PAUSE && estimation.description == ["It waited."]);
    }
}
