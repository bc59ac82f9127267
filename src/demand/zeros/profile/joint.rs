//! A joint confidence set for two parameters, on a grid: equation (4.4) with a γ of two elements.

use indexmap::IndexMap;

use super::Target;
use super::critical::{Detail, Test};
use super::statistic::Tester;
use crate::config::Settings;
use crate::data::Table;
use crate::demand::model::Model;
use crate::error::Result;
use crate::failure::Failure;
use crate::formula::compact;
use crate::measure::ACCEPTS_TRUTH;
use crate::traits::{Context, Estimate, Fit};
use crate::warning::Warning;

const POINTS_A_SIDE: usize = 200;
/// Each end can fall a step short, so a projection over fewer values may lose a third of its width or more.
const FEWEST_VALUES: usize = 5;

/// From, to, and the number of evenly spaced points.
pub(super) type Span = (f64, f64, usize);

pub(super) struct Side {
    pub name: String,
    pub target: Target,
    values: Vec<f64>,
    bounds: [f64; 2],
    truth: Option<f64>,
}

pub(super) struct Joint(pub [Side; 2]);

impl Side {
    fn read(settings: &Settings, model: &Model, name: &str, (from, to, points): Span) -> Result<Self> {
        let key = format!("joint.{name}");
        let name = compact(name);
        let target = Target::read(settings, &key, model, &name)?;
        let bounds = match target {
            Target::Linear(_) => [-1e15, 1e15],
            Target::Nonlinear(i) => model.parameters.finite_bounds(settings, "profiling searches over")?[i],
            Target::Elasticity(_) => {
                let fix = "name coefficients or elements of θ";
                return Err(settings.error(&key, "a joint set cannot hold an elasticity", fix));
            }
        };
        settings.within(&key, points, 2..=POINTS_A_SIDE)?;
        if !(bounds[0] <= from && from < to && to <= bounds[1]) {
            let cause = format!("a grid from {from} to {to} does not rise within the parameter's bounds");
            return Err(settings.error(&key, cause, "write [from, to, points]"));
        }
        let value = |i: usize| (from + (to - from) * i as f64 / (points - 1) as f64).min(to);
        Ok(Self { truth: settings.truth(&name), values: (0..points).map(value).collect(), name, target, bounds })
    }

    /// The least and greatest of the values at these `places`, which the set's points have.
    fn project(&self, places: &[usize], notes: &mut Vec<String>, context: &Context) -> Estimate {
        let name = &self.name;
        let first = places.iter().copied().min();
        let last = places.iter().copied().max();
        let at_bound = first == Some(0) || last == Some(self.values.len() - 1);
        let spanned = first.zip(last).map_or(0, |(first, last)| last - first + 1);
        if at_bound {
            notes.push(format!("the joint set reaches an end of the grid of `{name}`, and may go on beyond it"));
        } else if (1..FEWEST_VALUES).contains(&spanned) {
            let text = format!(
                "the joint set spans only {spanned} of the grid's values of `{name}`, and each end may fall a step \
                 short; use a finer grid"
            );
            context.warn(Warning::new("coarse_grid", text));
        }
        let [lower, upper] = [first, last].map(|place| place.map(|place| self.values[place]));
        Estimate { lower, upper, ..Estimate::new(name) }
            .with("empty", f64::from(places.is_empty()))
            .with("at_bound", f64::from(at_bound))
            .with("accepted", places.len() as f64)
    }
}

impl Joint {
    pub fn read(settings: &Settings, model: &Model, grid: &IndexMap<String, Span>) -> Result<Self> {
        let sides: Vec<Side> =
            grid.iter().map(|(name, &span)| Side::read(settings, model, name, span)).collect::<Result<_>>()?;
        let two = <[Side; 2]>::try_from(sides).ok().filter(|[first, second]| first.name != second.name);
        two.map(Self).ok_or_else(|| settings.error("joint", "a joint set is for two parameters", "name exactly two"))
    }

    /// The tests at these values of the first parameter, with the second at one value.
    fn test(&self, tester: &mut Tester, firsts: &[f64], second: f64, detail: Detail) -> Result<Vec<Test>, Failure> {
        tester.pinned = self.0[1].target.hold(second);
        tester.test(firsts, detail)
    }

    /// A row for each parameter's projection. The test of every point goes to the table `joint`.
    pub fn fit(&self, tester: &mut Tester, level: f64, context: &Context) -> Result<Fit, Failure> {
        let [first, second] = &self.0;
        let mut points = Vec::new();
        let mut places = [Vec::new(), Vec::new()];
        for (j, &value) in second.values.iter().enumerate() {
            for (i, test) in self.test(tester, &first.values, value, Detail::PValue)?.iter().enumerate() {
                let critical = test.critical(level);
                let is_accepted = test.statistic <= critical;
                if is_accepted {
                    places[0].push(i);
                    places[1].push(j);
                }
                points.push([first.values[i], value, test.statistic, critical, test.p_value(), f64::from(is_accepted)]);
            }
        }
        let mut table = Table::new(points.len());
        let columns = ["first", "second", "statistic", "critical", "p_value", "accepted"];
        for (k, column) in columns.into_iter().enumerate() {
            table.insert(column, points.iter().map(|point| point[k]).collect())?;
        }
        context.attach("joint", table);

        let mut fit = Fit::default();
        for (side, places) in self.0.iter().zip(&places) {
            fit.estimates.push(side.project(places, &mut fit.notes, context));
        }
        if places[0].is_empty() {
            fit.notes
                .push("every point of the grid is rejected: the model is wrong, or the grid misses the set".into());
        }
        Ok(fit)
    }

    /// Says whether the test accepts the true pair, and each truth with any value of the other on the grid.
    pub fn test_truths(&self, rows: &mut [Estimate], tester: &mut Tester, level: f64, context: &Context) -> Option<()> {
        let [first, second] = &self.0;
        let truth = |side: &Side| {
            let truth = side.truth.or_else(|| context.truth(&side.name));
            truth.filter(|truth| (side.bounds[0]..=side.bounds[1]).contains(truth))
        };
        let truths = [truth(first)?, truth(second)?];
        let mut accepts = |firsts: &[f64], second: f64| {
            let tests = self.test(tester, firsts, second, Detail::Decision).ok()?;
            Some(tests.iter().any(|test| test.accepts(level)))
        };
        let together = accepts(&truths[..1], truths[1])?;
        let mut own = [together, together || accepts(&first.values, truths[1])?];
        for &value in &second.values {
            own[0] = own[0] || accepts(&truths[..1], value)?;
        }
        for (row, own) in rows.iter_mut().zip(own) {
            row.extra.push((ACCEPTS_TRUTH.to_string(), f64::from(own)));
            row.extra.push((format!("{ACCEPTS_TRUTH}.joint"), f64::from(together)));
        }
        Some(())
    }
}
