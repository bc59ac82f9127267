//! Numbers as people write them.

use super::options::Decimal;

const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
const UNITS: [char; 6] = ['%', '$', '€', '£', '¥', '₹'];
const MINUS: [char; 3] = ['-', '−', '–'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Number {
    /// A percentage is given as a fraction.
    pub value: f64,
    /// The percent or currency sign.
    pub unit: Option<char>,
}

/// The number in a cell, given the decimal mark. The other mark may then separate thousands.
pub(super) fn parse(cell: &str, decimal: Decimal) -> Option<Number> {
    if (decimal == Decimal::Point || !cell.contains('.'))
        && let Ok(value) = cell.parse()
    {
        return Some(Number { value, unit: None });
    }
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    // The minus may stand on either side of a currency sign.
    let (mut negative, rest) = cell.strip_prefix(MINUS).map_or((false, cell), |rest| (true, rest));
    let unit = rest.chars().next().into_iter().chain(rest.chars().next_back()).find(|c| UNITS.contains(c));
    let mut rest = unit.and_then(|unit| rest.strip_prefix(unit).or(rest.strip_suffix(unit))).unwrap_or(rest).trim();
    if let Some(unsigned) = rest.strip_prefix(['+', MINUS[0], MINUS[1]]).filter(|_| !negative) {
        negative = !rest.starts_with('+');
        rest = unsigned;
    }
    let (digits, exponent) = match rest.split_once(['e', 'E']) {
        Some((digits, exponent)) => (digits, i32::from(exponent.parse::<i16>().ok()?)),
        None => (rest, 0),
    };
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let separator = whole.chars().find(|&c| c == other || SPACERS.contains(&c));
    if !is_digits(fraction) || !separator.map_or(is_digits(whole), |separator| is_grouped(whole, separator)) {
        return None;
    }
    let mut plain = String::with_capacity(cell.len() + 4);
    plain.extend(negative.then_some('-').into_iter().chain(whole.chars().filter(char::is_ascii_digit)));
    plain.extend([".", fraction]);
    // Moving the exponent gives the very double that the fraction would have; dividing by 100 may not.
    let exponent = exponent - 2 * i32::from(unit == Some('%'));
    if exponent != 0 {
        plain.extend(["e", &exponent.to_string()]);
    }
    Some(Number { value: plain.parse().ok()?, unit })
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_grouped(whole: &str, separator: char) -> bool {
    let mut groups = whole.split(separator);
    groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3 && is_digits(group))
}

/// As numbers, the ids 007 and 7 would merge, and so would ids too long for a double.
pub(super) fn is_code(cell: &str) -> bool {
    let digits = cell.strip_prefix('-').unwrap_or(cell);
    (digits.len() > 15 || (digits.len() > 1 && digits.starts_with('0'))) && is_digits(digits)
}

pub(super) fn truth_value(cell: &str) -> Option<f64> {
    ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(cell)).map(|value| value as f64)
}
