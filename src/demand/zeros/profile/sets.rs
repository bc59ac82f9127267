//! Confidence sets, by inverting a test.
//!
//! A grid that widens away from the estimate shows where the set lies, and whether it is empty,
//! unbounded or in pieces. Its two outermost ends are then found by bracketing.

use super::critical::{Detail, Test};
use crate::failure::Failure;

/// The grid runs from 2^NEAREST to 2^FARTHEST units, and then has a few points much further out.
const NEAREST: i32 = -7;
const FARTHEST: i32 = 2;
const BEYOND: [i32; 3] = [4, 7, 12];
/// An end is found when the statistic's root is within this fraction of the critical value's.
const TOLERANCE: f64 = 1e-3;
/// Interpolation crawls where the statistic and the critical value are both zero inside the set. After so many
/// rounds, the brackets are halved.
const INTERPOLATED_ROUNDS: usize = 60;
const MAX_ROUNDS: usize = 120;

#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub center: f64,
    /// A change that moves mean utility by about 1.
    pub unit: f64,
    pub bounds: [f64; 2],
}

#[derive(Debug, PartialEq)]
pub(super) struct Set {
    /// `None` for an empty set.
    pub ends: Option<[f64; 2]>,
    pub disconnected: bool,
}

impl Axis {
    fn grid(self, per_doubling: usize) -> Vec<f64> {
        let steps = per_doubling as i32;
        let powers = (NEAREST * steps..=FARTHEST * steps)
            .map(|step| f64::from(step) / f64::from(steps))
            .chain(BEYOND.map(f64::from));
        let offsets =
            powers.map(|power| self.unit * libm::exp2(power)).flat_map(|offset| [-offset, offset]).chain([0.0]);
        let mut grid: Vec<f64> =
            offsets.map(|offset| (self.center + offset).clamp(self.bounds[0], self.bounds[1])).collect();
        grid.sort_unstable_by(f64::total_cmp);
        grid.dedup();
        grid
    }
}

/// Positive where the test rejects. On the scale of roots it is nearly linear in the parameter.
fn excess(test: &Test, level: f64) -> f64 {
    test.statistic.sqrt() - test.critical(level).sqrt()
}

/// One end of one set, between an accepted and a rejected value.
struct Bracket {
    set: usize,
    side: usize,
    /// The accepted value and the rejected one, each with its excess.
    points: [(f64, f64); 2],
    last_replaced: Option<usize>,
    is_closed: bool,
}

impl Bracket {
    /// The next value to test. `None` once no multiple of `resolution` is left between the two.
    fn guess(&self, resolution: Option<f64>, round: usize) -> Option<f64> {
        let [(inside, below), (outside, above)] = self.points;
        let share = if round < INTERPOLATED_ROUNDS { below / (below - above) } else { 0.5 };
        let guess = inside + (outside - inside) * share.clamp(1e-3, 1.0 - 1e-3);
        let Some(step) = resolution else { return Some(guess) };
        let [first, last] = multiples([inside.min(outside) + 1e-6 * step, inside.max(outside) - 1e-6 * step], step)?;
        Some(((guess / step).round() * step).clamp(first, last))
    }

    /// The Illinois rule: halving the stale end's excess keeps both ends moving.
    fn replace(&mut self, value: f64, excess: f64) {
        let replaced = usize::from(excess > 0.0);
        self.points[replaced] = (value, excess);
        if self.last_replaced.replace(replaced) == Some(replaced) {
            self.points[1 - replaced].1 /= 2.0;
        }
    }
}

/// One set for each level, with its ends rounded inward to multiples of `resolution`.
/// `test` tests several values at once.
pub(super) fn invert(
    axis: Axis,
    per_doubling: usize,
    resolution: Option<f64>,
    levels: &[f64],
    mut test: impl FnMut(&[f64], Detail) -> Result<Vec<Test>, Failure>,
) -> Result<Vec<Set>, Failure> {
    let grid = axis.grid(per_doubling);
    let mut tests = test(&grid, Detail::Decision)?;

    // Interpolation needs the critical values on each side of a change in the decision.
    let differ = |a: &Test, b: &Test| levels.iter().any(|&level| a.accepts(level) != b.accepts(level));
    let is_at_edge =
        |i: usize| tests[i.saturating_sub(1)..tests.len().min(i + 2)].iter().any(|near| differ(near, &tests[i]));
    let edges: Vec<usize> = (0..grid.len()).filter(|&i| tests[i].detail < Detail::Critical && is_at_edge(i)).collect();
    let values: Vec<f64> = edges.iter().map(|&i| grid[i]).collect();
    edges.iter().zip(test(&values, Detail::Critical)?).for_each(|(&i, test)| tests[i] = test);

    // Bracket the outermost ends of each set.
    let (mut sets, mut brackets) = (Vec::new(), Vec::new());
    for (set, &level) in levels.iter().enumerate() {
        let point = |i: usize| (grid[i], excess(&tests[i], level));
        let accepted: Vec<usize> = (0..grid.len()).filter(|&i| point(i).1 <= 0.0).collect();
        let Some((&first, &last)) = accepted.first().zip(accepted.last()) else {
            sets.push(Set { ends: None, disconnected: false });
            continue;
        };
        let neighbours = [(first, first.checked_sub(1)), (last, Some(last + 1).filter(|&next| next < grid.len()))];
        for (side, (inside, outside)) in neighbours.into_iter().enumerate() {
            brackets.extend(outside.map(|outside| Bracket {
                set,
                side,
                points: [point(inside), point(outside)],
                last_replaced: None,
                is_closed: false,
            }));
        }
        // An end with no rejected value beyond it is the parameter's bound, or infinite.
        sets.push(Set { ends: Some(axis.bounds), disconnected: last - first >= accepted.len() });
    }

    // Close all the brackets together.
    for round in 0.. {
        let mut guesses = Vec::new();
        brackets.retain(|bracket| {
            let guess = bracket.guess(resolution, round).filter(|_| !bracket.is_closed);
            guesses.extend(guess);
            if let (None, Some(ends)) = (guess, &mut sets[bracket.set].ends) {
                ends[bracket.side] = bracket.points[0].0;
            }
            guess.is_some()
        });
        if brackets.is_empty() {
            break;
        } else if round == MAX_ROUNDS {
            return Err(Failure::new("not_converged", "an end of a confidence set was not found"));
        }
        for ((bracket, &value), test) in brackets.iter_mut().zip(&guesses).zip(test(&guesses, Detail::Critical)?) {
            let excess = excess(&test, levels[bracket.set]);
            let is_close = resolution.is_none() && excess.abs() < TOLERANCE * test.statistic.sqrt();
            bracket.replace(value, if is_close { 0.0 } else { excess });
            let width = (bracket.points[0].0 - bracket.points[1].0).abs();
            bracket.is_closed = is_close || width <= 1e-7 * (axis.unit + (value - axis.center).abs());
        }
    }
    if let Some(step) = resolution {
        sets.iter_mut().for_each(|set| set.ends = set.ends.and_then(|ends| multiples(ends, step)));
    }
    Ok(sets)
}

/// The first and last multiple of `step` from `lower` to `upper`, if there is any.
fn multiples([lower, upper]: [f64; 2], step: f64) -> Option<[f64; 2]> {
    // Dividing by 100 gives 0.07, where multiplying by 0.01 would not.
    let per_unit = 1.0 / step;
    let ends = [(lower * per_unit - 1e-9).ceil() / per_unit, (upper * per_unit + 1e-9).floor() / per_unit];
    (ends[0] <= ends[1]).then_some(ends)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The critical value is 1 at the 50% level and 4 at 95%.
    fn sets(bounds: [f64; 2], resolution: Option<f64>, statistic: impl Fn(f64) -> f64) -> Vec<Set> {
        let test = |&value: &f64| Test::new(statistic(value), vec![1.0, 4.0], 0.0);
        invert(Axis { center: 1.0, unit: 1.0, bounds }, 1, resolution, &[0.5, 0.95], |values, _| {
            Ok(values.iter().map(test).collect())
        })
        .unwrap()
    }

    #[track_caller]
    fn assert_set(set: &Set, expected: [f64; 2], disconnected: bool) {
        let is_near = set
            .ends
            .unwrap()
            .iter()
            .zip(expected)
            .all(|(&found, expected)| found == expected || (found - expected).abs() < 4.0 * TOLERANCE);
        assert!(is_near && set.disconnected == disconnected, "{set:?}");
    }

    #[test]
    fn each_shape_of_set_is_recognised() {
        const ALL: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
        let found = sets(ALL, None, |x| 9.0 * (x - 1.0).powi(4));
        assert_set(&found[0], [1.0 - 3f64.powf(-0.5), 1.0 + 3f64.powf(-0.5)], false);
        assert_set(&found[1], [1.0 - 1.5f64.powf(-0.5), 1.0 + 1.5f64.powf(-0.5)], false);
        let found = sets(ALL, None, |x| 2.0 + (x - 1.0).max(0.0).powi(2));
        assert_eq!(found[0], Set { ends: None, disconnected: false });
        assert_set(&found[1], [f64::NEG_INFINITY, 1.0 + 2f64.sqrt()], false);
        assert_set(&sets(ALL, None, |x| 4.0 * (x - 1.0).abs().min((x - 5.0).abs()).powi(2))[0], [0.5, 5.5], true);
        assert_set(&sets([0.0, 9.0], None, |x| (x - 1.0).powi(2))[1], [0.0, 3.0], false);
    }

    #[test]
    fn rounding_goes_inward() {
        let ends = |step, center: f64| sets([-9.0, 9.0], Some(step), |x| 9.0 * (x - center).powi(2)).remove(0).ends;
        assert_eq!(ends(0.01, 1.0), Some([0.67, 1.33]));
        assert_eq!(ends(1.0, 1.5), None);
    }
}
