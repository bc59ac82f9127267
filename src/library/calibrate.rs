//! Fits a method to the user's data, and writes a study in which that fit is the truth.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;

use crate::data::write::write_file;
use crate::data::{Dataset, Table};
use crate::error::{Error, Result};
use crate::random::Seeds;
use crate::report::{Likeness, Report, write_calibration};
use crate::run::engine::Estimation;
use crate::run::store::Run;
use crate::study::calibrated::{OPENING, Original, TEMPLATE, Tuning};
use crate::study::registry::{Design, ZERO_SHARE};
use crate::study::{Plan, Study};
use crate::traits::Context;

const STUDY: &str = "study.toml";
/// The real data are compared with this many simulated data sets, or with fewer that have `COMPARED_ROWS` in all.
const COMPARED: usize = 20;
const COMPARED_ROWS: usize = 2_000_000;
/// A share of zeros that is this far from all the simulated ones gets a warning.
const ZEROS_APART: f64 = 0.02;
/// So does any other figure that is this many times as large or as small.
const TIMES_APART: f64 = 1.5;

/// What [`Study::calibrate`] found and wrote.
#[non_exhaustive]
pub struct Calibration {
    /// The file of the calibrated study.
    pub study: PathBuf,
    /// The fit that is its truth.
    pub estimation: Estimation,
    /// The rows of `calibration.csv`: figures of the real data beside those of simulated data.
    pub comparison: Table,
    /// What the study takes for granted, in sentences.
    pub assumptions: Vec<String>,
    /// Reasons to distrust it, each a sentence with no full stop. The fit has its own among its notes.
    pub warnings: Vec<String>,
    pub(crate) report: Report,
}

impl std::fmt::Debug for Calibration {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Calibration").field("study", &self.study).field("warnings", &self.warnings).finish()
    }
}

impl Study {
    /// Fits `method` to `data`, and writes to the directory `out` a study in which that fit is the truth, as
    /// `simetrics calibrate` does. A study with one method need not name it. It uses the current rayon pool.
    ///
    /// # Errors
    /// If the method gives no estimate of a demand model that can be drawn from, or `out` holds another study.
    pub fn calibrate(&self, data: &Dataset, method: Option<&str>, out: impl AsRef<Path>) -> Result<Calibration> {
        let out = out.as_ref();
        refuse_occupied(out)?;
        let original = self.for_calibration(data, method)?;
        let method = original.method().to_string();
        let mut estimation = original.for_point_estimates()?.estimate(data, std::slice::from_ref(&method))?.remove(0);
        // The fixed effects are fitted anew, so the method's own are no part of the truth.
        estimation.fit.estimates.retain(|row| !row.parameter.starts_with("effect."));
        let context = Context::new(Seeds::new(1, "calibrate", 1), rayon::current_num_threads() > 1);
        let design = original.calibrator.design(&data.table, &estimation.fit, &original.constants(), &context);
        let mut design = design.map_err(|error| error.at(format!("method `{method}`")))?;

        // The study is tried out elsewhere, so that one which fails leaves nothing behind.
        let scratch = tempfile::tempdir().map_err(|error| Error::writing(&std::env::temp_dir(), &error))?;
        design.template.write(scratch.path().join(TEMPLATE))?;
        let real = original.calibrator.facts(&data.table)?;
        let has_zeros = real.iter().any(|(name, value)| name == ZERO_SHARE && *value > 0.0);
        let mut tunings = original.tunings(&estimation.fit, has_zeros);
        let source = data.table.file_name().unwrap_or("the data");
        let plan = original.draft(&original.text(&design, &tunings, source), scratch.path())?.plan()?;
        let (likeness, sample) = compare(&original, &plan, real, &mut design)?;
        for (axis, tuning) in tunings.iter_mut().enumerate() {
            drop_refused_levels(tuning, axis, &plan, &sample);
        }

        std::fs::create_dir_all(out).map_err(|error| Error::writing(out, &error))?;
        let text = original.text(&design, &tunings, source);
        let study = out.join(STUDY);
        // The user may have edited the study of an earlier call.
        if let Some(earlier) = std::fs::read(&study).ok().filter(|earlier| earlier != text.as_bytes()) {
            write_file(&out.join(format!("{STUDY}.old")), &earlier)?;
        }
        write_file(&study, text.as_bytes())?;
        design.template.write(out.join(TEMPLATE))?;
        let title = format!("{} calibrated to {source}", self.name());
        let (report, comparison) = write_calibration(out, &title, &data.table, &estimation, &likeness, &design)?;
        Ok(Calibration {
            study,
            estimation,
            comparison,
            assumptions: design.assumptions,
            warnings: design.doubts,
            report,
        })
    }
}

/// Only an earlier calibration may be written over.
fn refuse_occupied(out: &Path) -> Result<()> {
    let is_ours = std::fs::read(out.join(STUDY)).is_ok_and(|text| text.starts_with(OPENING.as_bytes()));
    let other = [STUDY, TEMPLATE].into_iter().find(|name| !is_ours && out.join(name).exists());
    let cause = match other {
        _ if out.is_file() || Run::is_at(out) => "this is a run directory or a file".to_string(),
        Some(name) => format!("it has a {name} that `calibrate` did not write"),
        None => return Ok(()),
    };
    Err(Error::input(cause).at(out.display()).hint("choose another directory"))
}

/// Draws the first data sets of the study, and adds to the `design` its doubts of them. It also gives one of them.
fn compare(
    original: &Original,
    plan: &Plan,
    real: Vec<(String, f64)>,
    design: &mut Design,
) -> Result<(Vec<Likeness>, Dataset)> {
    let count = (COMPARED_ROWS / design.template.rows()).clamp(3, COMPARED);
    let mut likeness: Vec<Likeness> =
        real.into_iter().map(|(name, real)| Likeness { name, real, simulated: Vec::new() }).collect();
    let mut sample = None;
    let mut faults = Vec::new();
    for replication in 1..=count as u32 {
        let drawn = plan.designs[0].dgp.draw(&mut plan.designs[0].seeds(replication).rng("data"));
        match drawn.and_then(|data| Ok((original.calibrator.facts(&data.table)?, data))) {
            Ok((facts, data)) => {
                likeness.iter_mut().zip(facts).for_each(|(row, (_, value))| row.simulated.push(value));
                sample.get_or_insert(data);
            }
            Err(error) => faults.push(error),
        }
    }
    let Some(sample) = sample else { return Err(faults.remove(0).at("the fitted model cannot be drawn from")) };
    if let Some(first) = faults.first() {
        design.doubts.push(format!("{} of {count} data sets could not be drawn: {}", faults.len(), first.cause()));
    }

    // One sale more or less can double a quantile of small shares, so that is no sign of a fault.
    let sizes = design.template.numbers("market_size").unwrap_or_default();
    let one_sale = sizes.iter().map(|size| 1.0 / size).fold(0.0, f64::max);
    let is_apart = |row: &&Likeness| {
        let [least, most] = row.range();
        let nearest = row.real.max(least).min(most);
        let gap = (nearest - row.real).abs();
        let slack = if row.name.starts_with("shares.") { 1.5 * one_sale } else { 0.0 };
        match row.name.as_str() {
            ZERO_SHARE => gap > ZEROS_APART,
            _ => gap > slack && gap > (TIMES_APART - 1.0) * nearest.abs().min(row.real.abs()),
        }
    };
    let apart: Vec<String> = likeness.iter().filter(is_apart).map(|row| format!("`{}`", row.name)).collect();
    if !apart.is_empty() {
        design.doubts.push(format!(
            "the simulated data differ from the real ones in {}, so what does best in this study may not do best on \
             them; the fit may be biased, as one that drops zeros is, or an assumption may fail",
            apart.join(", ")
        ));
    }
    Ok((likeness, sample))
}

/// A run is refused if a method refuses its first data sets, as `bound` does with fewer cubes than parameters.
fn drop_refused_levels(tuning: &mut Tuning, axis: usize, plan: &Plan, sample: &Dataset) {
    let design = &plan.designs[0];
    let scenarios = plan.layout.scenarios.iter();
    let slots: IndexMap<&String, usize> =
        scenarios.map(|scenario| (&scenario.levels[axis], scenario.methods[&tuning.method])).collect();
    let is_accepted =
        |&slot: &usize| design.methods[slot - 1].method.check(sample, &Context::new(design.seeds(1), false)).is_ok();
    let kept = tuning
        .levels
        .iter()
        .zip(slots.values())
        .filter(|(level, slot)| **level == tuning.baseline || is_accepted(slot));
    tuning.levels = kept.map(|(level, _)| level.clone()).collect();
}
