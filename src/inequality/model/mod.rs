//! What `mcmi` and `cck` share: a moment model, its cubes, and the values of θ to test.

mod binary;
mod conditioning;
mod dominance;
mod formulas;
mod hypotheses;
mod samples;
mod set;

use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::data::Table;
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::inequality::statistic::{Decision, Moments, Partition, Resamples, Sample, Scheme, Shape};
use crate::limits;
use crate::random::digest;
use crate::traits::{Context, Estimate, Fit};
use conditioning::Conditioning;
use set::ConfidenceSet;

pub(super) use conditioning::WEIGHT_CONSTANT;
pub(super) use hypotheses::Hypotheses;

/// Moment functions at one τ.
const FUNCTIONS: usize = 100;
const TAUS: usize = 10_000;
/// τ × functions × cubes, and so too the moments of a batch of θ.
const MOMENTS: usize = 10_000_000;
/// τ × functions × rows, where the values are held in memory.
const VALUES: usize = 200_000_000;
/// The values of θ that share one pass over the resamples.
const BATCH: usize = 64;
/// Rows × resamples, up to which the counts are kept for the next test.
const STORED_COUNTS: usize = 64 << 20;
/// The same for subsamples, which are quicker to draw again than to fetch from beyond the cache.
const STORED_SUBSAMPLES: usize = 4 << 20;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The model that gives the moment functions.
    moments: Kind,
    /// The confidence level: one less the size of the tests. 0.95 by default.
    level: Option<f64>,
    /// The bootstrap samples or subsamples. 1000 by default.
    resamples: Option<usize>,
    /// Whether a model may count rows in place of summing values. On by default.
    counting: Option<bool>,
}

pub(super) fn keys() -> Keys {
    let models = dominance::keys().and(binary::keys()).and(formulas::keys());
    Keys::of::<Config>().and(hypotheses::keys()).and(conditioning::keys()).and(models)
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Dominance,
    Binary,
    Formulas,
}

/// What a method asks of the moments.
#[derive(Debug, Default)]
pub(super) struct Needs {
    pub weight_constant: f64,
    /// Whether it uses the covariances between functions.
    pub products: bool,
    /// σ̂ⱼ for each function or for all, in place of the model's own.
    pub scale: Vec<Formula>,
}

/// The data, and the values of θ, that a model is to evaluate.
struct Request<'a> {
    table: &'a Table,
    cells: Arc<Partition>,
    hypotheses: &'a Hypotheses,
    /// Just one, unless `counted`.
    points: Range<usize>,
    counted: bool,
    products: bool,
}

/// The functions m(W, θ, τ). The `Debug` text must hold every setting that they depend on.
trait Model: Debug + Send + Sync {
    /// At one θ.
    fn shape(&self) -> Shape;

    /// Whether it has a counting path.
    fn can_count(&self) -> bool;

    /// The moments, and the squared scale σ̂ⱼ² of each function.
    fn evaluate(&self, request: Request) -> Result<(Moments, Vec<f64>)>;

    /// Rows about the model that need no data.
    fn facts(&self) -> Vec<Estimate> {
        Vec::new()
    }
}

/// The conditional moment restrictions, and the values of θ at which to test them.
pub(super) struct Restrictions {
    model: Box<dyn Model>,
    conditioning: Conditioning,
    hypotheses: Hypotheses,
    needs: Needs,
    counted: bool,
    /// What the study's `[truth]` gives the parameters of the grid.
    truths: IndexMap<String, f64>,
    /// The same for restrictions with the same moments.
    key: String,
    pub level: f64,
    pub resamples: usize,
}

impl Restrictions {
    pub fn read(settings: &Settings, needs: Needs) -> Result<Self> {
        let config: Config = settings.read()?;
        let hypotheses = Hypotheses::read(settings)?;
        let conditioning = Conditioning::read(settings, needs.weight_constant)?;
        let model: Box<dyn Model> = match config.moments {
            Kind::Dominance => Box::new(dominance::Dominance::read(settings, &hypotheses)?),
            Kind::Binary => Box::new(binary::Binary::read(settings, &hypotheses)?),
            Kind::Formulas => Box::new(formulas::Formulas::read(settings, &hypotheses)?),
        };
        let functions = model.shape().functions;
        if needs.scale.len() > 1 && needs.scale.len() != functions {
            let cause = format!("there are {} scales for {functions} moment functions", needs.scale.len());
            return Err(settings.error("scale", cause, "give one for each, or one for all"));
        }
        let needs = Needs { products: needs.products && functions > 1, ..needs };
        let counted = settings.or_default("counting", config.counting, true) && model.can_count() && !needs.products;
        if !model.can_count() {
            settings.no_effect(&["counting"], "these moments cannot be counted");
        }
        let gridded = hypotheses.grid().into_iter().flat_map(|grid| grid.0.keys());
        Ok(Self {
            truths: gridded.filter_map(|name| Some((name.clone(), settings.truth(name)?))).collect(),
            key: digest(format!("{model:?} {conditioning:?} {hypotheses:?} {needs:?} {counted}").as_bytes()),
            level: settings.between("level", settings.or_default("level", config.level, 0.95), 0.5, 1.0)?,
            resamples: settings.within(
                "resamples",
                settings.or_default("resamples", config.resamples, 1000),
                1..=limits::RESAMPLES,
            )?,
            model,
            conditioning,
            hypotheses,
            needs,
            counted,
        })
    }

    pub fn shape(&self) -> Shape {
        self.model.shape()
    }

    pub fn parameters(&self) -> Vec<String> {
        self.hypotheses.parameters()
    }

    /// Refuses so few resamples that none would lie above the critical value of size `alpha`.
    pub fn refuse_few_resamples(&self, settings: &Settings, alpha: f64) -> Result<()> {
        let needed = (1.0 / alpha - 1e-6).ceil();
        if self.resamples as f64 >= needed {
            return Ok(());
        }
        let cause = format!("{} resamples are too few for a test of this level", self.resamples);
        Err(settings.error("resamples", cause, format!("use at least {needed}")))
    }

    /// The cubes, if the moments over them fit in memory.
    pub fn cells(&self, table: &Table, context: &Context) -> Result<Arc<Partition>> {
        let cells = self.conditioning.cells(table, context)?;
        let Shape { taus, functions, .. } = self.shape();
        let listed = if self.counted { 0 } else { table.rows() };
        for (count, what, limit) in [(cells.cubes(), "cubes", MOMENTS), (listed, "rows", VALUES)] {
            if (taus * functions).saturating_mul(count) > limit {
                let cause =
                    format!("{} moment functions over {count} {what} pass the limit of {limit}", taus * functions);
                return Err(Error::input(cause).hint(format!("use fewer values of τ, or fewer {what}")));
            }
        }
        Ok(cells)
    }

    pub fn check(&self, table: &Table, context: &Context) -> Result<()> {
        self.sample(&self.hypotheses, table, self.cells(table, context)?, 0..1).map(drop)
    }

    fn sample(
        &self,
        hypotheses: &Hypotheses,
        table: &Table,
        cells: Arc<Partition>,
        points: Range<usize>,
    ) -> Result<Arc<Sample>> {
        let (moments, mut scales) = self.model.evaluate(Request {
            table,
            cells,
            hypotheses,
            points,
            counted: self.counted,
            products: self.needs.products,
        })?;
        for (scale, formula) in scales.iter_mut().zip(self.needs.scale.iter().cycle()) {
            let values = formula.values(table)?;
            if values[0] <= 0.0 || values.iter().any(|&value| value != values[0]) {
                return Err(Error::input(format!("the scale `{}` is not one positive number", formula.name()))
                    .hint("give a number, or a summary such as `sd(y)`"));
            }
            *scale = values[0] * values[0];
        }
        let is_representable = scales.iter().all(|scale| (1e-280..1e280).contains(scale));
        Some(Arc::new(Sample::new(moments, scales))).filter(|sample| is_representable && sample.is_finite()).ok_or_else(
            || Error::input("the squares of the moments are too large or too small to hold").hint("rescale the data"),
        )
    }

    /// Runs `test` on each θ of `hypotheses`, a batch at a time.
    pub fn each<T>(
        &self,
        hypotheses: &Hypotheses,
        table: &Table,
        context: &Context,
        test: impl Fn(&Sample) -> Vec<T>,
    ) -> Result<Vec<T>> {
        let cells = self.cells(table, context)?;
        let Shape { taus, functions, .. } = self.shape();
        let count = hypotheses.len();
        let batch = if self.counted { BATCH.min(MOMENTS / (taus * functions * cells.cubes())) } else { 1 };
        let mut results = Vec::with_capacity(count);
        for first in (0..count).step_by(batch) {
            let make = || self.sample(hypotheses, table, cells.clone(), first..count.min(first + batch));
            // Listed values, and the batches of a large grid, would fill the memory if they were kept.
            let is_kept = self.counted && count <= batch;
            let sample = if is_kept { (*context.shared(&self.key(hypotheses), make)).clone() } else { make() };
            results.extend(test(&*sample?));
        }
        Ok(results)
    }

    /// The same wherever the same moments are evaluated at the same `hypotheses`.
    pub fn key(&self, hypotheses: &Hypotheses) -> String {
        format!("{}{}", self.key, hypotheses.key)
    }

    /// The same for every method that asks for this scheme.
    pub fn draw<'a>(&self, scheme: Scheme, rows: usize, context: &'a Context) -> Resamples<'a> {
        let (purpose, room) = match scheme {
            Scheme::Bootstrap => ("rows/bootstrap".to_string(), STORED_COUNTS),
            Scheme::Subsample(size) => (format!("rows/subsample/{size}"), STORED_SUBSAMPLES),
            Scheme::Multiplier => ("rows/multiplier".to_string(), 0),
        };
        let key = format!("{purpose} {}", self.resamples);
        let count = self.resamples;
        let stream = Box::new(move |block: usize| context.rng(&format!("{purpose}/{block}")));
        let mut resamples = Resamples { scheme, rows, count, stream, stored: None, parallel: context.is_parallel() };
        if rows.saturating_mul(count) <= room {
            resamples.stored = Some(context.shared(&key, || resamples.blocks()));
        }
        resamples
    }

    /// Tests the study's values of θ with `decide`, and gives the rows.
    pub fn fit(
        &self,
        table: &Table,
        context: &Context,
        decide: impl Fn(&Hypotheses) -> Result<Vec<Decision>>,
    ) -> Result<Fit> {
        let hypotheses = &self.hypotheses;
        let decisions = decide(hypotheses)?;
        for (point, Decision { statistic, critical, .. }) in decisions.iter().enumerate() {
            context.trace(|| format!("{}: statistic {statistic}, critical value {critical}", hypotheses.name(point)));
        }
        let mut fit = Fit::default();
        if let Some(grid) = hypotheses.grid() {
            let set = ConfidenceSet::new(grid, &decisions[hypotheses.tested()..]);
            fit = set.project(context);
            // The set is finished before any truth is looked at.
            let truth = |name: &str| self.truths.get(name).copied().or_else(|| context.truth(name));
            let truths = grid.0.keys().filter_map(|name| Some((name.as_str(), truth(name)?))).collect();
            set.test_truths(&mut fit.estimates, &truths, |points| decide(&hypotheses.elsewhere(points)).ok());
        }
        fit.evaluations = decisions.len() as u64;
        fit.estimates.extend(hypotheses.rows(&decisions));
        fit.estimates.extend(self.model.facts());
        fit.notes.extend(self.conditioning.note(table));
        Ok(fit)
    }
}
