//! The values of flags that are more than a number or a word.

use std::time::Duration;

use clap::builder::RangedI64ValueParser;

use crate::library::check_goal;
use crate::limits;
use crate::run::store::Goal;

const LONGEST_SECONDS: f64 = 366.0 * 86_400.0;

pub(super) fn replication_count() -> RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(limits::REPLICATIONS))
}

/// `90`, `90s`, `15m`, `1.5h`, `2d` or `1:30:00`.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    let number = |text: &str| text.parse::<f64>().ok().filter(|number| *number >= 0.0);
    let units = [("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0), ("", 1.0)];
    let seconds = match text.split(':').map(number).collect::<Vec<_>>()[..] {
        [Some(hours), Some(minutes), Some(seconds)] => Some(3600.0 * hours + 60.0 * minutes + seconds),
        _ => units.iter().find_map(|(suffix, unit)| Some(number(text.strip_suffix(suffix)?)? * unit)),
    };
    let seconds = seconds.filter(|&seconds| seconds <= LONGEST_SECONDS);
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| "expected a time up to a year, such as 90s, 15m, 2h or 1:30:00".into())
}

/// A time for people, in the unit that suits it.
pub(super) fn duration_text(seconds: f64) -> String {
    let units = [(2.0 * 86_400.0, 86_400.0, "days"), (7200.0, 3600.0, "hours"), (120.0, 60.0, "minutes")];
    let (_, unit, name) = units.into_iter().find(|&(from, ..)| seconds >= from).unwrap_or((0.0, 1.0, "seconds"));
    format!("{:.*} {name}", usize::from(seconds / unit < 10.0), (seconds / unit).max(0.1))
}

/// `coverage=0.005`.
pub(super) fn goal(text: &str) -> Result<Goal, String> {
    let parts =
        text.rsplit_once('=').and_then(|(measure, mcse)| Some((measure.trim(), mcse.trim().parse::<f64>().ok()?)));
    let (measure, mcse) = parts.ok_or("expected MEASURE=VALUE with a positive value, such as coverage=0.005")?;
    let goal = Goal { measure: measure.to_string(), mcse };
    check_goal(&goal).map_err(|error| error.one_line())?;
    Ok(goal)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_in_each_unit() {
        let seconds = ["90", "0.5s", "15m", "1.5h", "2d", "1:30:05"].map(|text| duration(text).unwrap().as_secs_f64());
        assert_eq!(seconds, [90.0, 0.5, 900.0, 5400.0, 172_800.0, 5405.0]);
        for text in ["", "-1", "nan", "inf", "1e30", "10:30", "5 weeks"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
