//! A workbook keeps a date as a number of days. Only the cell's format tells it from any other number.

/// Whether a built-in format shows a date or a time of day.
pub(super) fn is_date_id(id: &str) -> bool {
    matches!(id.parse(), Ok(14..=22 | 27..=36 | 45 | 47 | 50..=58 | 71..=81_u32))
}

/// The same for a format of the user's, such as `yyyy-mm`. A duration, such as `[h]:mm`, stays a number.
pub(super) fn is_date_format(format: &str) -> bool {
    let format = format.to_lowercase().replace("general", "");
    let mut letters = format.chars();
    while let Some(letter) = letters.next() {
        match letter {
            // These three take the next character as it is.
            '\\' | '_' | '*' => drop(letters.next()),
            '"' => drop(letters.find(|&letter| letter == '"')),
            '[' => {
                let inside: String = letters.by_ref().take_while(|&letter| letter != ']').collect();
                if !inside.is_empty() && inside.chars().all(|letter| "hms".contains(letter)) {
                    return false;
                }
            }
            ';' => return false,
            'd' | 'm' | 'y' | 'h' | 's' => return true,
            _ => {}
        }
    }
    false
}

/// `2024-01-31`, with the time unless it is midnight. A number that no date has gives nothing.
pub(super) fn text(serial: f64, counts_from_1904: bool) -> Option<String> {
    const DAY: i64 = 86_400;
    /// 31 December 9999.
    const LAST: f64 = 2_958_466.0;
    if !(-693_593.0..LAST).contains(&serial) {
        return None;
    }
    let seconds = ((serial * DAY as f64 * 1000.0).round() as i64).div_euclid(1000);
    // Excel takes 1900 for a leap year, so its first two months are a day off.
    let (year, month, day) = match seconds.div_euclid(DAY) {
        days if counts_from_1904 => civil(days + 1462),
        days @ 0..60 => civil(days + 1),
        60 => (1900, 2, 29),
        days => civil(days),
    };
    let date = format!("{year:04}-{month:02}-{day:02}");
    Some(match seconds.rem_euclid(DAY) {
        0 => date,
        time => format!("{date} {:02}:{:02}:{:02}", time / 3600, time / 60 % 60, time % 60),
    })
}

/// The year, month and day that fall `days` after 30 December 1899.
fn civil(days: i64) -> (i64, i64, i64) {
    // Years are counted from March, which puts a leap day last.
    let days = days + 693_899;
    let days_before = |year: i64| 365 * year + year / 4 - year / 100 + year / 400;
    let mut year = days / 365;
    while days_before(year) > days {
        year -= 1;
    }
    // From March on, every five months have 153 days.
    let day_of_year = days - days_before(year);
    let month = (5 * day_of_year + 2) / 153;
    let day = day_of_year - (153 * month + 2) / 5 + 1;
    if month < 10 { (year, month + 3, day) } else { (year + 1, month - 9, day) }
}
