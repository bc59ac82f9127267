//! Cubes of each instrument alone, which stay thick however many instruments and fixed effects there are.
//!
//! One row without sales takes away its cube's lower bound. So the rows are first put in tiers by the
//! sales that the instruments predict, and no cube spans two tiers.

use super::Evidence;
use super::reduced_form::ReducedForm;
use crate::cubes::{Cubes, Instruments};
use crate::data::Groups;
use crate::error::Result;
use crate::formula::Formula;
use crate::numeric::effects::Projection;
use crate::numeric::sample;

/// The weight of the fixed effects' cubes, against that of one instrument's. The estimates hardly depend on
/// it, and a small one lets the solver settle in few steps.
const EFFECTS_WEIGHT: f64 = 0.05;
/// The safe tier has at least this many rows.
const FEWEST_SAFE: usize = 100;
/// A smaller tier gets no cubes of the instruments.
const FEWEST_IN_TIER: usize = 30;
/// The safe tier is sized for a typical cube, which holds this share of it.
const TYPICAL_CUBE: f64 = 0.1;

pub(super) struct Separate {
    /// The best sellers; then the rows above the next one without sales; then the rest.
    tiers: [Tier; 3],
    /// Each fixed effect's rows in the best tier where it has any.
    anchors: Vec<(Vec<usize>, Groups)>,
    rows: usize,
    pub safe_tier: SafeTier,
}

#[derive(Clone, Copy)]
pub(super) struct SafeTier {
    /// Its share of all rows.
    pub share: f64,
    /// The share of it that has no sales.
    pub zeros: f64,
}

struct Tier {
    rows: Vec<usize>,
    /// Each variable mapped to [0, 1], with whether it needs finer cubes than two halves.
    variables: Vec<(Vec<f64>, bool)>,
}

impl Separate {
    /// `gaps` has the distance between each row's two bounds.
    pub fn new(evidence: &Evidence, reduced: &ReducedForm, gaps: &[f64]) -> Result<Self> {
        let effects = &evidence.linear.effects;
        let predicted = &reduced.predicted;
        let rows = predicted.len();
        let is_zero = |row: usize| evidence.sales.shares[row] == 0.0;

        // Rank the rows by predicted sales.
        let safe_level = safe_level(predicted, gaps, reduced.spread(), effects);
        let zeros_below = (0..rows).filter(|&row| is_zero(row) && predicted[row] < safe_level);
        let risky_level = zeros_below.map(|row| predicted[row]).fold(f64::NEG_INFINITY, f64::max);
        let rank = |&value: &f64| usize::from(value < safe_level) + usize::from(value <= risky_level);
        let ranks: Vec<usize> = predicted.iter().map(rank).collect();
        let tier = |rank: usize| Tier::new((0..rows).filter(|&row| ranks[row] == rank).collect(), evidence, reduced);
        let tiers = [tier(0)?, tier(1)?, tier(2)?];

        // Pin each fixed effect by its best rows.
        let anchor = |groups: &Groups| {
            let group = |row: usize| groups.codes[row] as usize;
            let mut best = vec![usize::MAX; groups.count()];
            (0..rows).for_each(|row| best[group(row)] = best[group(row)].min(ranks[row]));
            let kept: Vec<usize> = (0..rows).filter(|&row| ranks[row] == best[group(row)]).collect();
            let groups = groups.select(&kept);
            (kept, groups)
        };
        let safe = &tiers[0].rows;
        Ok(Self {
            anchors: effects.iter().map(anchor).collect(),
            safe_tier: SafeTier {
                share: safe.len() as f64 / rows as f64,
                zeros: safe.iter().filter(|&&row| is_zero(row)).count() as f64 / safe.len() as f64,
            },
            tiers,
            rows,
        })
    }

    /// The cubes that can bound from both sides: those of the fixed effects and of the first two tiers.
    pub fn two_sided(&self, r_bar: usize) -> Result<Cubes> {
        let mut cubes = Cubes::default();
        for (rows, groups) in &self.anchors {
            let instruments = Instruments { continuous: Vec::new(), discrete: groups.clone() };
            cubes.append(Cubes::new(&instruments, 1, |_| 1.0)?.among(rows, EFFECTS_WEIGHT * self.rows as f64));
        }
        cubes.is_anchored = !self.anchors.is_empty();
        cubes.append(self.tiers[0].cubes(r_bar, self.rows)?);
        cubes.append(self.halves_of(&self.tiers[1])?);
        Ok(cubes)
    }

    /// The cubes of the last tier, where the zeros are.
    pub fn one_sided(&self) -> Result<Cubes> {
        self.halves_of(&self.tiers[2])
    }

    fn halves_of(&self, tier: &Tier) -> Result<Cubes> {
        if tier.rows.len() < FEWEST_IN_TIER { Ok(Cubes::default()) } else { tier.cubes(1, self.rows) }
    }
}

impl Tier {
    fn new(rows: Vec<usize>, evidence: &Evidence, reduced: &ReducedForm) -> Result<Self> {
        let Evidence { model, linear, search, .. } = evidence;
        if rows.is_empty() {
            return Ok(Self { rows, variables: Vec::new() });
        }
        let within = |columns: &[Vec<f64>]| -> Vec<Vec<f64>> {
            columns.iter().map(|column| rows.iter().map(|&row| column[row]).collect()).collect()
        };

        // The exogenous terms lose their fixed effects. The excluded instruments lose those terms too.
        let mut projection = Projection::new(linear.effects.iter().map(|all| all.select(&rows)).collect(), rows.len());
        let exogenous = projection.extend(&within(&reduced.exogenous))?;
        let excluded = projection.extend(&within(&reduced.excluded))?;

        // Two halves give an exogenous term its own coefficient. Finer cubes let its shape tell of θ.
        let endogenous = model.free_linear().filter(|term| model.is_endogenous(term)).count();
        let lacks_instruments = excluded.len() < endogenous + search.variables.len();
        let random: Vec<&str> = model.form.random_terms().flat_map(Formula::columns).collect();
        let is_fine = |k: usize| {
            let is_random = model.exogenous[k].columns().iter().any(|column| random.contains(column));
            !search.variables.is_empty() && (lacks_instruments || is_random)
        };
        let fine = exogenous.iter().map(|&(k, _)| is_fine(k)).chain(excluded.iter().map(|_| true));

        // Standardising before whitening makes the cubes the same in any units.
        let standardized = |(k, residual): &(usize, Vec<f64>)| {
            let sd = sample::sd(residual);
            (k.to_string(), residual.iter().map(|value| value / sd).collect())
        };
        let mut mapped = Vec::new();
        for block in [&exogenous, &excluded] {
            let named: Vec<_> = block.iter().map(standardized).collect();
            mapped.extend(Instruments::new(&named, Groups::single(rows.len()), true)?.continuous);
        }
        Ok(Self { variables: mapped.into_iter().zip(fine).collect(), rows })
    }

    /// One family of cubes for each variable, or one cube if nothing varies. The data have `all_rows` rows.
    fn cubes(&self, r_bar: usize, all_rows: usize) -> Result<Cubes> {
        let family = |continuous: Vec<Vec<f64>>, r_bar: usize| {
            let instruments = Instruments { continuous, discrete: Groups::single(self.rows.len()) };
            Ok(Cubes::new(&instruments, r_bar, |_| 1.0)?.among(&self.rows, all_rows as f64 / r_bar as f64))
        };
        if self.variables.is_empty() {
            return family(Vec::new(), 1);
        }
        let mut cubes = Cubes::default();
        for (values, is_fine) in &self.variables {
            cubes.append(family(vec![values.clone()], if *is_fine { r_bar } else { 1 })?);
        }
        Ok(cubes)
    }
}

/// The least predicted sales of a safe row.
///
/// More rows lessen a cube's sampling error, and rows that sell less widen its band. This minimises
/// the sum of the two, over a coarse grid so that no single row decides it.
fn safe_level(predicted: &[f64], gaps: &[f64], spread: f64, effects: &[Groups]) -> f64 {
    let rows = predicted.len();
    let mut order: Vec<usize> = (0..rows).collect();
    order.sort_unstable_by(|&a, &b| predicted[b].total_cmp(&predicted[a]));
    let mut sizes: Vec<usize> = (0..)
        .map(|step| (rows as f64 * libm::exp2(-f64::from(step) / 8.0)) as usize)
        .take_while(|&size| size >= FEWEST_SAFE)
        .collect();

    let mut is_seen: Vec<Vec<bool>> = effects.iter().map(|groups| vec![false; groups.count()]).collect();
    let mut freedom = 0.0;
    let mut total_gap = 0.0;
    let mut best = (f64::INFINITY, f64::NEG_INFINITY);
    for (position, &row) in order.iter().enumerate() {
        // The first row of a group is spent on its fixed effect.
        freedom += 1.0;
        for (groups, is_seen) in effects.iter().zip(&mut is_seen) {
            let was_seen = std::mem::replace(&mut is_seen[groups.codes[row] as usize], true);
            freedom -= f64::from(!was_seen);
        }
        total_gap += gaps[row];

        // Rows with one prediction stay together, though rounding may tell them apart.
        let size = position + 1;
        let is_tied = order.get(size).is_some_and(|&next| predicted[row] - predicted[next] < 1e-9);
        if is_tied || sizes.last().is_none_or(|&next| size < next) {
            continue;
        }
        sizes.retain(|&later| later > size);
        let uncertainty = total_gap / size as f64 / 2.0 + spread / (TYPICAL_CUBE * freedom).sqrt();
        if uncertainty < best.0 {
            best = (uncertainty, predicted[row]);
        }
    }
    best.1
}
