//! Dates and times in their common spellings, as microseconds since 1970 or since midnight.

use jiff::civil::{self, Date};
use serde::{Deserialize, Serialize};

use super::ColumnType;

pub(crate) const DAY: i64 = 86_400 * SECOND;
pub(crate) const SECOND: i64 = 1_000_000;

const EPOCH: civil::DateTime = civil::date(1970, 1, 1).at(0, 0, 0, 0);
const LONGEST: usize = 96;
/// As in POSIX and DuckDB.
const USUAL_LAST_YEAR: i16 = 2068;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// How to read a date such as `01/02/03`. See [`CsvOptions`](crate::query::CsvOptions) for an example.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DateOrder {
    /// Day, month, year.
    #[default]
    Dmy,
    /// Month, day, year.
    Mdy,
    /// Year, month, day.
    Ymd,
}

/// What a date's own text leaves open.
#[derive(Debug, Clone, Copy)]
pub(crate) struct DateStyle {
    pub order: DateOrder,
    /// The latest year that two digits stand for. `None` is [`USUAL_LAST_YEAR`].
    pub last_year: Option<i16>,
}

impl From<DateOrder> for DateStyle {
    fn from(order: DateOrder) -> Self {
        Self { order, last_year: None }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Moment {
    /// In UTC, if the text has a zone.
    pub micros: i64,
    pub kind: ColumnType,
    /// Whether it would be another day with day and month swapped.
    pub can_swap: bool,
}

/// `None` unless all of the text is understood.
pub(crate) fn parse(text: &str, style: impl Into<DateStyle>) -> Option<Moment> {
    let (text, style) = (Some(text.trim()).filter(|text| text.len() <= LONGEST)?, style.into());
    parse_usual(text, style).or_else(|| parse_usual(&respelled(text)?, style))
}

/// The usual spelling of what some programs and countries write.
fn respelled(text: &str) -> Option<String> {
    Some(match text.as_bytes() {
        // JavaScript and mail name the zone after its offset.
        [.., b')'] => {
            let (moment, _) = text.rsplit_once(" (")?;
            let zone = moment.rsplit_once(' ')?.1.trim_start_matches("GMT");
            zone.starts_with(['+', '-']).then_some(moment)?.into()
        }
        // Web servers' logs, as in 09/Sep/2023:10:00:00.
        [_, _, b'/', _, _, _, b'/', _, _, _, _, b':', ..] => text.replacen(':', " ", 1),
        [b'0'..=b'9', _, _, _, 0x80..=0xff, ..] => {
            let dashed = text.replace("년 ", "-").replace("월 ", "-").replace(['年', '月'], "-");
            dashed.replace(['日', '일'], " ").split_whitespace().collect::<Vec<_>>().join(" ")
        }
        // As in 9. 9. 2023.
        [b'0'..=b'9', b'.', b' ', ..] | [b'0'..=b'9', _, b'.', b' ', ..] => text.replace(". ", "."),
        _ => return None,
    })
}

fn parse_usual(text: &str, style: DateStyle) -> Option<Moment> {
    let text = Some(text).filter(|text| text.is_ascii())?;
    let Some(colon) = text.find(':') else {
        let (micros, can_swap) = date(text, None, style)?;
        return Some(Moment { micros, kind: ColumnType::Date, can_swap });
    };
    let (day, clock) =
        text.split_at(text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let (time, year) = time_of_day(clock, day.ends_with('T'))?;
    if day.is_empty() {
        return year.is_none().then_some(Moment {
            micros: time.rem_euclid(DAY),
            kind: ColumnType::Time,
            can_swap: false,
        });
    }
    let day =
        day.strip_suffix(['T', ' ', '_'])?.trim_end_matches(" at").trim_end_matches([' ', ',']);
    let (micros, can_swap) = date(day, year, style)?;
    Some(Moment { micros: micros + time, kind: ColumnType::Timestamp, can_swap })
}

fn number(text: &str, lengths: std::ops::RangeInclusive<usize>) -> Option<i16> {
    let fits = lengths.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| fits)
}

/// The position of the name that `word` is, or abbreviates.
fn named(names: &[&str], word: &str) -> Option<usize> {
    let is_start =
        |name: &&str| name.get(..word.len()).is_some_and(|it| it.eq_ignore_ascii_case(word));
    names.iter().position(is_start).filter(|_| word.len() >= 3)
}

/// The date's microseconds, and whether day and month could be swapped. `late_year` is a year
/// written after the time, as by C's `ctime`.
fn date(text: &str, late_year: Option<&str>, style: DateStyle) -> Option<(i64, bool)> {
    let (order, last) = (style.order, style.last_year.unwrap_or(USUAL_LAST_YEAR).clamp(99, 9999));
    let year = |text| {
        number(text, 4..=4).or_else(|| Some(last - (last - number(text, 2..=2)?).rem_euclid(100)))
    };
    let small = |text| number(text, 1..=2);
    let (mut can_swap, mut weekday) = (false, None);
    let (year, month, day) = if text.bytes().any(|byte| byte.is_ascii_alphabetic()) {
        let words = text.split([' ', ',', '-', '/', '.']).filter(|word| !word.is_empty());
        let mut words = words.chain(late_year).peekable();
        weekday = words.next_if_map(|word| named(&WEEKDAYS, word).ok_or(word));
        let words: Vec<_> = words.collect();
        let month = |word| Some(named(&MONTHS, word)? as i16 + 1);
        let day = |word: &str| {
            let bare = ["st", "nd", "rd", "th"].iter().find_map(|end| word.strip_suffix(end));
            number(bare.unwrap_or(word), 1..=2)
        };
        match words[..] {
            // A range of days, as in Mar 5-12.
            [_, _, last] if last.len() == 2 && text.matches(['-', '/']).count() == 1 => {
                return None;
            }
            [m, d, y] if month(m).is_some() => (year(y)?, month(m)?, day(d)?),
            [y, m, d] if number(y, 4..=4).is_some() => (year(y)?, month(m)?, day(d)?),
            [d, m, y] => (year(y)?, month(m)?, day(d)?),
            [m, y] | [y, m] if month(m).is_some() => (number(y, 4..=4)?, month(m)?, 1),
            _ => return None,
        }
    } else {
        let mark = text
            .chars()
            .find(|c| !c.is_ascii_digit())
            .filter(|c| "/-.".contains(*c) && late_year.is_none())?;
        let mut parts = text.split(mark);
        match [(); 4].map(|()| parts.next()) {
            [Some(y), Some(m), Some(d), None] if y.len() == 4 => (year(y)?, small(m)?, small(d)?),
            [Some(y), Some(m), Some(d), None] if order == DateOrder::Ymd => {
                (year(y)?, small(m)?, small(d)?)
            }
            [Some(a), Some(b), Some(y), None] => {
                let (a, b) = (small(a)?, small(b)?);
                can_swap = a != b;
                if order == DateOrder::Mdy { (year(y)?, a, b) } else { (year(y)?, b, a) }
            }
            [Some(m), Some(y), None, _] if mark == '/' => (number(y, 4..=4)?, small(m)?, 1),
            _ => return None,
        }
    };
    let date = Date::new(year, month as i8, day as i8).ok()?;
    let fits = weekday.is_none_or(|it| it == date.weekday().to_monday_zero_offset() as usize);
    fits.then(|| (micros_of(date.into()), can_swap))
}

/// The microseconds since midnight UTC, and any year written after the time. `is_iso` says that a
/// date and a `T` came before.
fn time_of_day(text: &str, is_iso: bool) -> Option<(i64, Option<&str>)> {
    let end = text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len());
    let (clock, mut rest) = (&text[..end], text[end..].trim_start());
    let has_fraction = clock.contains(['.', ',']);
    let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, "0"));
    let mut parts = clock.split(':');
    let (mut hour, minute) = (number(parts.next()?, 1..=2)?, number(parts.next()?, 2..=2)?);
    let seconds = parts.next();
    let second = seconds.map_or((!has_fraction).then_some(0), |it| number(it, 2..=2))?;
    let mut strip = |word: &str| {
        let after = rest
            .get(..word.len())
            .filter(|it| it.eq_ignore_ascii_case(word))
            .map(|_| &rest[word.len()..]);
        after.map(|after| rest = after.trim_start()).is_some()
    };
    if let Some(half) = ["am", "pm"].into_iter().position(&mut strip) {
        hour = Some(hour).filter(|hour| (1..=12).contains(hour))? % 12 + 12 * half as i16;
    }
    let names_zone = ["z", "utc", "gmt"].into_iter().any(strip);
    // Otherwise it may be a range, as in 09:00-12:00.
    let is_as_in_mail = text[end..].starts_with(" -") && number(&rest[1..], 4..=4).is_some();
    let may_be_west = seconds.is_some() || names_zone || is_iso || is_as_in_mail;
    let mut offset = 0;
    if let Some(zone) = rest.strip_prefix(|sign| sign == '+' || (sign == '-' && may_be_west)) {
        let (zone, after) = zone.split_once(' ').unwrap_or((zone, ""));
        let (hours, minutes) = zone.split_once(':').or(zone.split_at_checked(2))?;
        let minutes = if minutes.is_empty() { 0 } else { number(minutes, 2..=2)? };
        let hours = number(hours, 1..=2).filter(|&hours| hours < 16 && minutes < 60)?;
        offset = i64::from(hours * 60 + minutes) * if rest.starts_with('-') { -1 } else { 1 };
        rest = if after == "UTC" { "" } else { after };
    }
    let has_digits = !fraction.is_empty() && fraction.bytes().all(|it| it.is_ascii_digit());
    let is_sound = hour < 24 && minute < 60 && second <= 60 && parts.next().is_none() && has_digits;
    let digits = fraction.chars().chain(['0'; 6]).take(6);
    let micros = digits
        .map(|c| c.to_digit(10))
        .try_fold(0, |sum, digit| Some(sum * 10 + i64::from(digit?)))?;
    let seconds = (i64::from(hour * 60 + minute) - offset) * 60 + i64::from(second);
    let year = Some(rest).filter(|rest| !rest.is_empty());
    (is_sound && year.is_none_or(|it| number(it, 4..=4).is_some()))
        .then_some((seconds * SECOND + micros, year))
}

pub(crate) fn micros_of(time: civil::DateTime) -> i64 {
    time.duration_since(EPOCH).as_micros() as i64
}

/// `None` outside the years -9999 to 9999.
pub(crate) fn civil(micros: i128) -> Option<civil::DateTime> {
    EPOCH.checked_add(jiff::SignedDuration::from_micros(micros.try_into().ok()?)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn iso(text: &str, order: DateOrder) -> Option<String> {
        Some(civil(parse(text, order)?.micros.into())?.to_string())
    }

    #[test]
    fn common_spellings() {
        for text in [
            "2024-03-05",
            "2024/3/5",
            "5.3.2024",
            "05.03.24",
            "5/3/24",
            "05-03-2024",
            "5 Mar 2024",
            "05-MAR-24",
            "March 5th, 2024",
            "Tue, 5 March 2024",
            "2024-Mar-05",
            "2024-03-05T00:00:00Z",
            "2024-03-04T19:00-05:00",
            "Mon, 4 Mar 2024 19:00 -0500 (EST)",
            "Tue Mar 05 2024 01:00:00 GMT+01:00 (CET)",
            "5-Mar 2024",
            "2024-03-05 01:30:00.000+01:30",
            "5/3/2024 12:00 AM",
            "4/3/2024 11:00:00 pm -0100",
            "Tue Mar  5 00:00:00 UTC 2024",
            "05/Mar/2024:01:00:00 +0100",
            "Tue Mar 05 2024 01:00:00 GMT+0100 (Central European Standard Time)",
            "5. 3. 2024",
            "2024年3月5日",
            "2024년 3월 5일 00:00",
        ] {
            assert_eq!(iso(text, DateOrder::Dmy).as_deref(), Some("2024-03-05T00:00:00"), "{text}");
        }
        assert_eq!(
            iso("3/5/69 1:02:03.4567891", DateOrder::Mdy).unwrap(),
            "1969-03-05T01:02:03.456789"
        );
        assert_eq!(iso("24/03/05", DateOrder::Ymd), iso("Mar 5 24", DateOrder::Dmy));
        assert_eq!(iso("3/2024", DateOrder::Dmy), iso("March 2024", DateOrder::Dmy));
    }

    #[test]
    fn look_alikes() {
        for text in [
            "",
            "30/2/2024",
            "1/2",
            "1-2/2024",
            "May",
            "Mary 5 2024",
            "24:00",
            "1:2",
            "10:00 x",
            "555-12-1234",
            ":",
            "1:00.5",
            "1:00.0",
            "09:00-12:00",
            "2024-03-05 09:00-12:00",
            "09:00:00-17:00",
            "10:00:00.1234567.8",
            "2024-03-05 (planned)",
            "Mon, 5 March 2024",
            "Mon-Tue 5 March 2024",
            "Mar 5-12",
        ] {
            assert_eq!(parse(text, DateOrder::Dmy), None, "{text}");
        }
    }
}
