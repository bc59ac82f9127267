//! The settings that turn conditioning variables into the cubes of Andrews and Shi (2016), equation (3.6).

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::cubes::{Cubes, Instruments};
use crate::data::{Groups, Table};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::inequality::statistic::Partition;
use crate::traits::Context;

/// The constant that (3.7) adds to r².
pub(crate) const WEIGHT_CONSTANT: f64 = 100.0;

const R_BAR: usize = 100;
/// Occupied cubes.
const CUBES: usize = 50_000;
/// Rows × boxes, since each box lists its rows.
const BOXED_ROWS: usize = 100_000_000;
/// The average rows in a finest cube: fewer than the first are refused, and than the second noted.
const FEWEST_ROWS: f64 = 2.0;
const ADVISED_ROWS: f64 = 10.0;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// The continuous conditioning variables, which are cut into cubes.
    continuous: Vec<String>,
    /// The discrete conditioning variables. Cubes are formed within each of their joint values.
    discrete: Vec<String>,
    /// r₁,ₙ: the finest cubes have side 1/(2r̄). 3 by default.
    r_bar: Option<usize>,
    /// r₀: the coarsest cubes have side 1/(2r₀). 1 by default.
    r_0: Option<usize>,
    /// The number of random boxes to use in place of the cubes.
    boxes: Option<usize>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Debug)]
pub(super) struct Conditioning {
    continuous: Vec<Formula>,
    discrete: Vec<Formula>,
    r_bar: usize,
    r_0: usize,
    boxes: Option<usize>,
    weight_constant: f64,
    /// The same for equal settings.
    key: String,
}

impl Conditioning {
    pub fn read(settings: &Settings, weight_constant: f64) -> Result<Self> {
        let config: Config = settings.read()?;
        let continuous = settings.formulas("continuous", &config.continuous)?;
        let discrete = settings.formulas("discrete", &config.discrete)?;
        let r_bar = settings.within("r_bar", settings.or_default("r_bar", config.r_bar, 3), 1..=R_BAR)?;
        let r_0 = settings.within("r_0", settings.or_default("r_0", config.r_0, 1), 1..=r_bar)?;
        let boxes = config.boxes.map(|count| settings.within("boxes", count, 1..=CUBES)).transpose()?;
        let boxes = boxes.filter(|_| !continuous.is_empty());
        let r_0 = if continuous.is_empty() { 1 } else { r_0 };
        if continuous.is_empty() {
            let keys = ["r_bar", "r_0", "weight_constant", "boxes"];
            settings.no_effect(&keys, "there is no `continuous` variable to cut into cubes");
        } else if boxes.is_some() {
            settings.no_effect(&["r_bar", "r_0", "weight_constant"], "`boxes` take the place of the cubes");
        }
        let key = format!("{continuous:?} {discrete:?} {r_bar} {r_0} {boxes:?} {weight_constant:?}");
        Ok(Self { continuous, discrete, r_bar, r_0, boxes, weight_constant, key })
    }

    pub fn cells(&self, table: &Table, context: &Context) -> Result<Arc<Partition>> {
        (*context.shared(&self.key, || self.build(table, context).map(Arc::new))).clone()
    }

    /// A warning if the cubes are thinly filled.
    pub fn note(&self, table: &Table) -> Option<String> {
        self.shortage(&self.groups(table).ok()?, ADVISED_ROWS).map(|cause| format!("{cause}, so the size may be off"))
    }

    fn groups(&self, table: &Table) -> Result<Groups> {
        self.discrete.iter().try_fold(Groups::single(table.rows()), |joint, term| match term.groups(table)? {
            own if own.count() > 1 => Ok(joint.cross(&own)),
            _ => {
                Err(Error::input(format!("the conditioning variable `{}` is constant", term.name())).hint("remove it"))
            }
        })
    }

    fn shortage(&self, groups: &Groups, wanted: f64) -> Option<String> {
        let rows = groups.codes.len();
        if self.boxes.is_some() {
            // A random side covers a third of its variable's range on average.
            let mean = rows as f64 / 3f64.powi(self.continuous.len() as i32) / groups.count() as f64;
            return (mean < wanted).then(|| format!("{rows} observations give the boxes fewer than {wanted} each"));
        }
        let finest = (2.0 * self.r_bar as f64).powi(self.continuous.len() as i32) * groups.count() as f64;
        ((rows as f64) < wanted * finest)
            .then(|| format!("{rows} observations give the {finest} finest cubes fewer than {wanted} each"))
    }

    fn build(&self, table: &Table, context: &Context) -> Result<Partition> {
        const FIX: &str = "lower `r_bar`, or condition on fewer variables or values";
        // The default Bₙ needs log log n > 0.
        if table.rows() < 3 {
            return Err(
                Error::input(format!("{} observations are too few", table.rows())).hint("a test needs at least 3")
            );
        }
        let named = |term: &Formula| Ok((term.name().to_string(), term.values(table)?));
        let continuous: Vec<_> = self.continuous.iter().map(named).collect::<Result<_>>()?;
        let groups = self.groups(table)?;
        if let Some(cause) = self.shortage(&groups, FEWEST_ROWS) {
            return Err(Error::input(format!("too few observations for the cubes: {cause}")).hint(FIX));
        }
        let instruments = Instruments::standardized(&continuous, groups)?;
        if let Some(count) = self.boxes {
            return boxes(&instruments, count, context);
        }
        let weight = |r: f64| if r < self.r_0 as f64 { 0.0 } else { 1.0 / (r * r + self.weight_constant) };
        let cubes = Cubes::new(&instruments, self.r_bar, weight)?;
        if cubes.len() > CUBES {
            return Err(Error::input(format!("{} cubes pass the limit of {CUBES}", cubes.len())).hint(FIX));
        }
        let total = if continuous.is_empty() { 1.0 } else { (1..=self.r_bar).map(|r| weight(r as f64)).sum() };
        Ok(Partition::new(&cubes, table.rows(), total))
    }
}

/// Equation (B.7), with instruments that are drawn at random.
fn boxes(instruments: &Instruments, count: usize, context: &Context) -> Result<Partition> {
    const FIX: &str = "lower `boxes`, or use cubes";
    let rows = instruments.discrete.codes.len();
    // The boxes' edges cut the rows into cells, and each cell has running totals of its own.
    let cells = (2.0 * count as f64).powi(instruments.continuous.len() as i32) * instruments.discrete.count() as f64;
    let is_too_fine = cells.min(rows as f64) > CUBES as f64 || count * instruments.discrete.count() > CUBES;
    if is_too_fine || rows.saturating_mul(count) > BOXED_ROWS {
        return Err(Error::input(format!("{count} boxes over {rows} rows would not fit in memory")).hint(FIX));
    }
    let boxes = Cubes::boxes(instruments, count, &mut context.rng("boxes"));
    if boxes.len() == 0 {
        return Err(Error::input("no box holds any row").hint("raise `boxes`"));
    }
    Ok(Partition::new(&boxes, rows, 1.0))
}
