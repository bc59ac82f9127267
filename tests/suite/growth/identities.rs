//! Which spellings of a setting share their fits, and which never do.

use simetrics::{Dataset, Registry, RunOptions, Settings, Study};

use crate::common::Sandbox;

const DEMAND: &str = r#"
replications = 1
constants = { half = 0.5, power = 2 }

[dgp]
kind = "demand"
markets = 12
products = 4
consumers = 100
beta = { 1 = -2, x = 1 }
columns = { x = "normal(0, 1)", "x-1" = "normal(0, 1)", prices = "uniform(1, 2)", xi = "normal(0, 1)" }
"#;

/// A directory that holds a study, with no fit computed, so that other studies can be compared with it.
struct Stored {
    sandbox: Sandbox,
}

impl Stored {
    /// The catalogue's entry for the one method of `DEMAND` with these further `sections`.
    fn method(&self, sections: &str, registry: &Registry) -> (String, serde_json::Value) {
        let study = Study::parse("study", &format!("{DEMAND}{sections}")).unwrap().with_registry(registry.clone());
        let options = RunOptions::new().out(self.sandbox.path("out")).time_limit(std::time::Duration::ZERO);
        study.run(&options.shard(1, 1), &()).unwrap_or_else(|error| panic!("{sections}\n{error}"));
        let manifest: serde_json::Value = serde_json::from_str(&self.sandbox.read("out/manifest.json")).unwrap();
        let slot = manifest["layout"]["scenarios"][0]["methods"]["A"].as_u64().unwrap() as usize;
        let id = manifest["ids"][0][slot].as_str().unwrap();
        (id.to_string(), manifest["catalogue"][id]["depends_on"].clone())
    }

    fn id(&self, keys: &str) -> String {
        self.method(&format!("[method.A]\n{keys}"), &Registry::default()).0
    }
}

fn stored() -> Stored {
    Stored { sandbox: Sandbox::new() }
}

#[test]
fn spellings_of_one_setting_share_an_id_and_other_settings_do_not() {
    let stored = stored();
    let ols = |keys: &str| stored.id(&format!("kind = 'ols'\noutcome = 'xi'\n{keys}"));
    let same = [
        ("linear = ['x']", "linear = 'x'"),
        ("linear = ['1']", "linear = [1]"),
        ("linear = ['x^2']", "linear = ['x ^ 2']"),
        ("linear = 'x'\nlevel = 0.5", "level = 'half'\nlinear = 'x'"),
        ("linear = 'x'", "linear = 'x'\nlevel = '0.45 + half'"),
        ("linear = 'x'", "[model]\nlinear = 'x'"),
        ("linear = 'x'", "linear = 'x'\n[model]\nsteps = 2\n[method.B]\nkind = 'gmm'\nlinear = '1'\nzeros = 'drop'"),
    ];
    for (one, other) in same {
        assert_eq!(ols(one), ols(other), "{one} | {other}");
    }
    let apart = [
        ("linear = ['1', 'x']", "linear = ['x', '1']"),
        ("linear = 'x'", "linear = 'x'\nlevel = 0.9500001"),
        // One is a column and the other a formula.
        ("linear = 'x-1'", "linear = 'x - 1'"),
        ("linear = '`x-1`'", "linear = 'x - 1'"),
    ];
    for (one, other) in apart {
        assert_ne!(ols(one), ols(other), "{one} | {other}");
    }
    let (_, depends_on) =
        stored.method("[method.A]\nkind = 'ols'\noutcome = 'xi'\nlinear = 'x^power'", &Registry::default());
    assert_eq!(depends_on["constants"], serde_json::json!({ "power": 2 }));
}

/// The default that the schema gives a key, or that its description ends on.
fn documented_default(key: &serde_json::Value) -> Option<String> {
    if let Some(default) = key.get("default") {
        return Some(default.to_string());
    }
    match key["description"].as_str()?.strip_suffix(" by default.")?.rsplit(' ').next()? {
        "On" => Some("true".to_string()),
        "Off" => Some("false".to_string()),
        number => number.parse::<f64>().ok().map(|_| number.to_string()),
    }
}

/// A new key whose default is applied by `unwrap_or`, and not by `Settings::or_default`, fails here.
#[test]
fn writing_out_any_documented_default_keeps_the_id() {
    let stored = stored();
    let schema: serde_json::Value = serde_json::from_str(&stored.sandbox.ok("schema").0).unwrap();
    let registry = Registry::default();
    let demand = "linear = ['1', 'x']\n";
    let random = "linear = '1'\nrandom = 'x'\ninstruments = ['x', 'x^2']\nzeros = 'laplace'\n\
                  integration = { rule = 'halton', size = 9 }\nbounds = { 'sigma.x' = [0, 2] }\n";
    let kinds = [
        ("ols", "outcome = 'xi'\nlinear = 'x'\n".to_string(), [].as_slice()),
        ("iv", "outcome = 'xi'\nlinear = 'x'\nendogenous = 'x'\ninstruments = 'prices'\n".to_string(), &[]),
        ("mcmi", "moments = 'dominance'\noutcomes = ['x', 'xi']\n".to_string(), &["tau_points"]),
        ("cck", "moments = 'dominance'\noutcomes = ['x', 'xi']\n".to_string(), &["tau_points"]),
        ("gmm", format!("{demand}zeros = 'laplace'\n"), &[]),
        ("laplace", random.to_string(), &[]),
        ("bound", demand.to_string(), &[]),
        ("profile", format!("{demand}parameter = 'beta.x'\n"), &["iota_upper"]),
    ];
    let mut count = 0;
    for (kind, needed, of_another_model) in kinds {
        let keys = schema["definitions"][format!("method.{kind}")]["properties"].as_object().unwrap();
        let keys = keys.iter().filter(|(name, _)| !of_another_model.contains(&name.as_str()));
        let defaults: Vec<String> =
            keys.filter_map(|(name, key)| Some(format!("{name} = {}\n", documented_default(key)?))).collect();
        count += defaults.len();
        let bare = format!("[method.A]\nkind = '{kind}'\n{needed}");
        assert_eq!(stored.method(&(bare.clone() + &defaults.concat()), &registry), stored.method(&bare, &registry));
    }
    assert!(count > 80, "only {count} defaults were found");

    // These defaults are in tables, or follow from other keys.
    let gmm = "kind = 'gmm'\nzeros = 'laplace'\nlinear = '1'\nrandom = 'x'\ninstruments = ['x', 'x^2']\n\
               integration.rule = 'product'\nintegration.size = 3\n";
    let written = "integration.compress = true\nintegration.shared = true\nbounds.sigma.x = [0, inf]\nlevels = []\n\
                   endogenous = 'prices'\nerrors = 'robust'\nelasticities = false\nsimulation_variance = false\nsteps = 1";
    assert_eq!(stored.id(&format!("{gmm}{written}")), stored.id(gmm));
    let clustered = format!("{gmm}cluster = 'market_ids'\n");
    assert_eq!(stored.id(&format!("{clustered}errors = 'clustered'")), stored.id(&clustered));
    assert_ne!(stored.id(&format!("{clustered}errors = 'robust'")), stored.id(&clustered));
}

#[test]
fn a_kind_of_the_user_s_keeps_its_texts_apart_and_can_declare_defaults() {
    #[derive(serde::Deserialize)]
    struct Mine {
        label: String,
        trim: Option<f64>,
    }

    impl simetrics::Method for Mine {
        fn parameters(&self) -> Vec<String> {
            vec![self.label.clone()]
        }

        fn fit(&self, _: &Dataset, _: &simetrics::Context) -> Result<simetrics::Fit, simetrics::Failure> {
            Err(simetrics::Failure::new("unused", "no fit is computed"))
        }
    }

    let registry = Registry::default().with_method("mine", |settings: &Settings| {
        let mine: Mine = settings.read()?;
        Ok(Box::new(Mine { trim: Some(settings.or_default("trim", mine.trim, 0.1)), ..mine }))
    });
    let stored = stored();
    let id = |keys: &str, registry: &Registry| stored.method(&format!("[method.A]\nkind = 'mine'\n{keys}"), registry).0;
    let plain = id("label = 'a b'", &registry);
    assert_eq!(plain, id("label = 'a b'\ntrim = 0.1", &registry));
    assert_ne!(plain, id("label = 'a b'\ntrim = 0.2", &registry));
    assert_ne!(plain, id("label = 'ab'", &registry));
    assert_ne!(plain, id("label = 'a b'", &registry.clone().with_revision("mine", 2)));
}

#[test]
fn a_default_written_into_the_dgp_draws_other_data_as_it_always_has() {
    let study = format!("{DEMAND}[method.A]\nkind = 'ols'\noutcome = 'xi'\nlinear = 'x'");
    let sandbox = Sandbox::with_study(&study);
    sandbox.ok("run study.toml --out out");
    let before = sandbox.read("out/replications.csv");
    sandbox.write("study.toml", study.replace("normal(0, 1)", "normal( 0,1 )").replace("= 100", "= 100.0"));
    super::assert_says(&sandbox.ok("run study.toml --out out").1, &["computing 0 fits"]);
    assert_eq!(sandbox.read("out/replications.csv"), before);

    sandbox.write("study.toml", study.replace("markets = 12", "markets = 12\nsigma = {}"));
    super::assert_says(&sandbox.ok("run study.toml --out out").1, &["computing 1 fit", "the seeds follow its text"]);
    assert_ne!(sandbox.read("out/replications.csv"), before);
    super::assert_fresh(&sandbox, "out", "");
}
