//! A program written against release 0.1.0, which uses every public item that it had. Never edit it: it must go on
//! compiling and passing as it stands.

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use serde::Deserialize;
use simetrics::rand::RngExt;
use simetrics::rand_distr::StandardNormal;
use simetrics::{
    Context, Dataset, Dgp, Error, Estimate, Estimation, Failure, Fit, Formula, Method, Registry, Result, Rng, Settings,
    Study, Table,
};

const STUDY: &str = r#"
replications = 3
constants.centre = 2
dgp = { kind = "shifted", file = "base.csv", shift = "centre", noise = "uniform(0, 0.001)" }
method.Mean = { kind = "mean", outcome = "y", others = ["b*"], weight = "base" }
"#;

/// The column `base` of a file, shifted, with a little noise.
struct Shifted {
    base: Table,
    shift: f64,
    noise: Formula,
}

fn build_dgp(settings: &Settings) -> Result<Box<dyn Dgp>> {
    #[derive(Deserialize)]
    struct Keys {
        file: String,
        shift: f64,
        noise: String,
    }
    let keys: Keys = settings.read()?;
    Ok(Box::new(Shifted {
        base: settings.table("file", &keys.file)?,
        shift: settings.between("shift", keys.shift, 0.0, 10.0)?,
        noise: settings.compile("noise", &keys.noise, &[], true)?,
    }))
}

impl Dgp for Shifted {
    fn columns(&self) -> Vec<String> {
        self.base.names().chain(["y"]).map(String::from).collect()
    }

    fn draw(&self, rng: &mut Rng) -> Result<Dataset> {
        let noise = self.noise.draw(&Table::new(self.base.rows()), rng)?;
        let y = self.base.numbers("base")?.iter().zip(noise).map(|(base, noise)| base + self.shift + noise).collect();
        let mut table = self.base.clone();
        table.insert("y", y)?;
        let mut data = Dataset::new(table);
        data.truth.insert("mean".to_string(), 2.0 + self.shift);
        data.statistics.insert("luck".to_string(), rng.sample(StandardNormal));
        Ok(data)
    }
}

struct Mean {
    outcome: Formula,
}

fn build_method(settings: &Settings) -> Result<Box<dyn Method>> {
    #[derive(Deserialize)]
    struct Keys {
        outcome: String,
        others: Vec<String>,
        weight: String,
    }
    let keys: Keys = settings.read()?;
    settings.column("weight", &keys.weight)?;
    settings.within("others", settings.formulas("others", &keys.others)?.len(), 1..=settings.columns().len())?;
    match settings.formula("outcome", &keys.outcome)? {
        outcome if outcome.name() == "1" => Err(settings.error("outcome", "it is constant", "name a column")),
        outcome if outcome.name() == "2" => Err(settings.locate("outcome", Error::other("it is two"))),
        outcome => Ok(Box::new(Mean { outcome })),
    }
}

impl Method for Mean {
    fn parameters(&self) -> Vec<String> {
        vec!["mean".to_string()]
    }

    fn check(&self, data: &Dataset, _: &Context) -> Result<()> {
        match data.table.has("base") && data.agents.is_none() {
            true => Ok(()),
            false => Err(Error::input("there is no base").at("the data").hint("add one")),
        }
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let values = self.outcome.values(&data.table)?;
        let mean: Arc<f64> = context.shared(self.outcome.name(), || values.iter().sum::<f64>() / values.len() as f64);
        context.trace(|| format!("parallel: {}", context.is_parallel()));
        let row = Estimate::point("mean", *mean).with_se(0.5, 0.95).with("draw", context.rng("draw").random::<f64>());
        let mut test = Estimate::new("H0");
        test.statistic = Some(1.0);
        test.critical = Some(2.0);
        let mut fit = Fit::new(vec![row, test, Estimate::failed("median", Failure::new("skipped", "not asked for"))]);
        fit.notes.push("a note".to_string());
        fit.evaluations = 1;
        Ok(fit)
    }
}

fn registry() -> Registry {
    Registry::default().allow_external().with_dgp("shifted", build_dgp).with_method("mean", build_method)
}

fn write_study(directory: &Path) -> String {
    std::fs::write(directory.join("base.csv"), "base\n1\n2\n3\n").unwrap();
    std::fs::write(directory.join("study.toml"), STUDY).unwrap();
    directory.join("study.toml").to_str().unwrap().to_string()
}

#[test]
fn it_simulates_reads_and_estimates() -> Result<()> {
    let directory = tempfile::tempdir().unwrap();
    let study = Study::load(&write_study(directory.path()))?.with_registry(registry());
    let study = study.sweep("dgp.shift=3,4")?.set("seed=5")?;
    let drawn = study.simulate(2)?;
    assert_eq!((drawn.truth["mean"], drawn.statistics.len()), (5.0, 1));

    let file = directory.path().join("drawn.csv");
    drawn.table.write(&file)?;
    assert_eq!(Table::read(&file)?.numbers_or_nan("y")?, drawn.table.numbers("y")?);
    let data = study.read_data(&file, None)?;
    assert!(data.table.notes().is_empty());

    let estimations: Vec<Estimation> = study.estimate(&data, &["Mean".to_string()])?;
    let Estimation { method, fit, description, seconds, tables, .. } = estimations[0].clone();
    assert!(method == "Mean" && description.is_empty() && seconds >= 0.0 && tables.is_empty());
    let Estimate { parameter, estimate, se, lower, upper, failure, extra, .. } = &fit.estimates[0];
    assert!(parameter == "mean" && (estimate.unwrap() - 5.0005).abs() < 0.0005 && *se == Some(0.5));
    assert!(lower < upper && failure.is_none() && fit.estimates[0].get("draw") == Some(extra[0].1));
    let Failure { status, detail, .. } = fit.estimates[2].failure.clone().unwrap();
    assert!(status == fit.estimates[2].status() && detail == "not asked for");

    let error = Study::parse("empty", "")?.simulate(1).unwrap_err();
    assert!(error.is_bad_input() && Failure::from(error).status == "invalid_data");
    Ok(())
}

#[test]
fn it_runs_the_command() -> Result<()> {
    let _whole_program: fn(Registry) -> ExitCode = simetrics::main;
    let directory = tempfile::tempdir().unwrap();
    let out = directory.path().join("out");
    simetrics::command(registry(), ["run", &write_study(directory.path()), "--out", out.to_str().unwrap()])?;
    let rows = Table::read(out.join("replications.csv"))?;
    assert_eq!(rows.numbers("replication")?, [1.0, 1.0, 1.0, 1.0, 2.0, 2.0, 2.0, 2.0, 3.0, 3.0, 3.0, 3.0]);
    assert!(simetrics::command(registry(), ["run"]).is_err_and(|error| error.is_bad_input()));
    Ok(())
}
