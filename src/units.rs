//! Sizes, durations and times as people write and read them.

use std::time::{Duration, SystemTime};

use jiff::SpanRelativeTo;
use jiff::fmt::friendly::SpanParser;

use crate::error::{Error, Result};

/// Reads a size. A bare number is bytes, `K M G T P` and `KiB MiB …` are binary, `kB MB …` decimal.
///
/// ```
/// use cachectl::units::parse_size;
/// assert_eq!(parse_size("1.5 GiB")?, 3 << 29);
/// assert_eq!(parse_size("10mb")?, 10_000_000);
/// assert!(parse_size("10 gigs").is_err());
/// # Ok::<(), cachectl::Error>(())
/// ```
pub fn parse_size(text: &str) -> Result<u64> {
    let refuse = |cause| Error::invalid("read the size", format_args!("'{text}'"), cause);
    let malformed = || refuse("write a number and a unit, as in 500M, 1.5GiB or 20MB");
    let (number, unit) = split_number(text.trim()).ok_or_else(malformed)?;
    let unit = unit.to_ascii_lowercase();
    let scale = match unit.as_bytes() {
        [] | b"b" => 1,
        [prefix, rest @ ..] => {
            let power = b"kmgtp".iter().position(|p| p == prefix).ok_or_else(malformed)? as u32 + 1;
            match rest {
                b"" | b"i" | b"ib" => 1024u128.pow(power),
                b"b" => 1000u128.pow(power),
                _ => return Err(malformed()),
            }
        }
    };
    // "1.5" is more likely a forgotten unit than a wish to keep one byte.
    if scale == 1 && number.split_once('.').is_some_and(|(_, f)| f.bytes().any(|d| d != b'0')) {
        return Err(refuse("a fraction needs a unit, as in 1.5G"));
    }
    scaled(number, scale).and_then(|n| n.try_into().ok()).ok_or_else(|| refuse("it is too large"))
}

/// Reads a duration such as `90s`, `12h`, `2 weeks` or `1h 30m`. Only `0` needs no unit. A month
/// has 30 days, and a year 365.
///
/// ```
/// use cachectl::units::parse_duration;
/// assert_eq!(parse_duration("1h 30m")?.as_secs(), 5400);
/// assert!(parse_duration("30").is_err());
/// # Ok::<(), cachectl::Error>(())
/// ```
pub fn parse_duration(text: &str) -> Result<Duration> {
    let refuse = |cause| Error::invalid("read the duration", format_args!("'{text}'"), cause);
    // systemd reads "6M" as months. Taking it for minutes would empty the cache.
    if text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M") {
        return Err(refuse("'M' could be minutes or months; write min, or a number of days"));
    } else if text.trim() == "0" {
        return Ok(Duration::ZERO);
    }
    let span = SpanParser::new().parse_span(text.trim().to_lowercase()).ok();
    let span = span.filter(|span| !span.is_negative()).ok_or_else(|| {
        refuse("write a whole number and a unit, as in 90s, 15min, 12h, 30d or '2 weeks'")
    })?;
    let days = i32::from(span.get_years()) * 365 + span.get_months() * 30 + span.get_days();
    let invariant = span.years(0).months(0).try_days(days);
    let exact = invariant.and_then(|it| it.to_duration(SpanRelativeTo::days_are_24_hours()));
    let nanos = exact.ok().and_then(|it| it.as_nanos().try_into().ok());
    nanos.map(Duration::from_nanos).ok_or_else(|| refuse("it is too long"))
}

fn split_number(text: &str) -> Option<(&str, &str)> {
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let (number, rest) = text.split_at(end);
    let points = number.matches('.').count();
    (points <= 1 && number.len() > points).then(|| (number, rest.trim_start()))
}

/// `number × scale`, rounded down, without the rounding errors of floats.
fn scaled(number: &str, scale: u128) -> Option<u128> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let fraction = &fraction[..fraction.len().min(18)];
    let digits: u128 = format!("0{whole}{fraction}").parse().ok()?;
    Some(digits.checked_mul(scale)? / 10u128.pow(fraction.len() as u32))
}

/// Writes a size in binary units.
///
/// ```
/// assert_eq!(cachectl::units::format_size(1536), "1.5 KiB");
/// ```
pub fn format_size(bytes: u64) -> String {
    let decimals = usize::from(bytes >= 1024);
    humansize::format_size(
        bytes,
        humansize::BINARY.decimal_places(decimals).decimal_zeroes(decimals),
    )
}

/// Writes a time in RFC 3339, in UTC, to the second.
///
/// ```
/// assert_eq!(cachectl::units::format_time(std::time::UNIX_EPOCH), "1970-01-01T00:00:00Z");
/// ```
pub fn format_time(time: SystemTime) -> String {
    format!("{:.0}", Nanos::from(time).timestamp())
}

/// Nanoseconds since 1970: half the size of a `SystemTime`, for listings of millions of files.
/// Times outside the years 1678 to 2262 saturate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(crate) struct Nanos(pub i64);

impl Nanos {
    pub fn new(seconds: i64, nanos: i64) -> Self {
        Self(seconds.saturating_mul(1_000_000_000).saturating_add(nanos))
    }

    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0).max(0) as u64)
    }

    pub fn timestamp(self) -> jiff::Timestamp {
        jiff::Timestamp::from_nanosecond(self.0.into()).unwrap_or_default()
    }
}

impl From<SystemTime> for Nanos {
    fn from(time: SystemTime) -> Self {
        let clamp = |span: Duration| i64::try_from(span.as_nanos()).unwrap_or(i64::MAX);
        Self(
            time.duration_since(SystemTime::UNIX_EPOCH)
                .map_or_else(|e| -clamp(e.duration()), clamp),
        )
    }
}

impl From<Nanos> for SystemTime {
    fn from(time: Nanos) -> Self {
        let span = Duration::from_nanos(time.0.unsigned_abs());
        if time.0 < 0 { Self::UNIX_EPOCH - span } else { Self::UNIX_EPOCH + span }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        for (text, bytes) in [
            ("0", 0),
            ("17", 17),
            ("1k", 1024),
            ("1kB", 1000),
            ("1 KIB", 1024),
            (".5M", 1 << 19),
            ("2Gi", 2 << 30),
            ("0.1tb", 100_000_000_000),
            ("18446744073709551615", u64::MAX),
        ] {
            assert_eq!(parse_size(text).unwrap(), bytes, "{text}");
        }
        for text in
            ["", ".", "-1", "1,5G", "1.5", "1e3", "G", "1GG", "1..2K", "18446744073709551616"]
        {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations() {
        for (text, millis) in [
            ("0", 0),
            ("0s", 0),
            ("90s", 90_000),
            ("1.5H", 5_400_000),
            ("2 weeks", 1_209_600_000),
            ("1 month 1d", 31 * 86_400_000),
        ] {
            assert_eq!(parse_duration(text).unwrap().as_millis(), millis, "{text}");
        }
        for text in ["", "30", "6M", "-1d", "1d2", "d", "3 fortnights", "9999999y"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
