//! Times in tokens. All times in the project are Unix seconds.

use crate::validator::jose::json::JsonValue;
use crate::validator::text::sanitize;

/// The end of the year 9999, the last moment that .NET can hold.
const LAST_SECOND: i64 = 253_402_300_799;
/// The seconds from 1601, where a FILETIME starts, to 1970.
const FILETIME_OFFSET: i64 = 11_644_473_600;
/// A FILETIME counts in steps of 100 nanoseconds.
const FILETIME_TICKS_PER_SECOND: i64 = 10_000_000;

/// The time during which a token is valid. Both checks allow for `skew` seconds between two clocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ValidityWindow {
    /// The first valid second, if the token names one.
    pub(crate) not_before: Option<i64>,
    /// The first second at which the token is no longer valid.
    pub(crate) expires: i64,
}

impl ValidityWindow {
    pub(crate) fn has_expired(self, now: i64, skew: i64) -> bool {
        now >= self.expires.saturating_add(skew)
    }

    pub(crate) fn has_started(self, now: i64, skew: i64) -> bool {
        self.not_before.is_none_or(|start| start <= now.saturating_add(skew))
    }
}

/// Converts Unix seconds to a Windows FILETIME, as Active Directory stores times.
pub(crate) fn to_filetime(unix_seconds: u64) -> u64 {
    let since_1601 = unix_seconds.saturating_add(FILETIME_OFFSET.unsigned_abs());
    since_1601.saturating_mul(FILETIME_TICKS_PER_SECOND.unsigned_abs())
}

/// Converts a Windows FILETIME to Unix seconds. Returns `None` for 0, which stands for "never".
pub(crate) fn from_filetime(filetime: u64) -> Option<i64> {
    i64::try_from(filetime)
        .ok()
        .filter(|ticks| *ticks > 0)
        .map(|ticks| ticks / FILETIME_TICKS_PER_SECOND - FILETIME_OFFSET)
}

/// Reads a time claim as Unix seconds. Returns `None` for a value that is not a time.
pub(crate) fn unix_seconds(value: JsonValue<'_>) -> Option<i64> {
    match TimeClaim::read(value)? {
        TimeClaim::Seconds(seconds) => Some(seconds),
        TimeClaim::Unreadable(_) => None,
    }
}

/// A time claim of the right JSON type. A bad value is kept, since a bad signature is reported first.
#[derive(Clone, Debug)]
pub(crate) enum TimeClaim {
    Seconds(i64),
    /// The value, sanitized for a hint.
    Unreadable(String),
}

impl TimeClaim {
    /// Returns `None` unless the value is a number or a string.
    pub(crate) fn read(value: JsonValue<'_>) -> Option<Self> {
        let text = if value.is_number() { value.raw().into() } else { value.string()? };
        let seconds = parse_digits(&text).or_else(|| whole_seconds(value.raw()));
        Some(seconds.map_or_else(|| Self::Unreadable(sanitize(&text)), Self::Seconds))
    }
}

/// Reads a JSON number without its fraction. RFC 7519 allows one, and PowerShell 7 writes `.0`.
/// A string is no number here, since its source text has quotes.
fn whole_seconds(number: &str) -> Option<i64> {
    let seconds: f64 = number.parse().ok()?;
    (0.0..=LAST_SECOND as f64).contains(&seconds).then_some(seconds as i64)
}

/// Reads Unix seconds, or a FILETIME, which has 18 digits.
fn parse_digits(text: &str) -> Option<i64> {
    let digits = text.bytes().all(|byte| byte.is_ascii_digit());
    let number: i64 = text.parse().ok().filter(|_| digits)?;
    match text.len() {
        18 if !text.starts_with('0') => Some(number / FILETIME_TICKS_PER_SECOND - FILETIME_OFFSET),
        _ => (number <= LAST_SECOND).then_some(number),
    }
}

/// Formats a time for people, in UTC.
pub(crate) fn rfc3339(seconds: i64) -> String {
    match jiff::Timestamp::from_second(seconds) {
        Ok(time) => time.to_string(),
        Err(_) => seconds.to_string(),
    }
}

/// Formats a length of time in its two largest units.
pub(crate) fn format_duration(seconds: i64) -> String {
    const MINUTE: u64 = 60;
    const HOUR: u64 = 60 * MINUTE;
    const DAY: u64 = 24 * HOUR;
    let two_units = |large: u64, large_unit: char, small: u64, small_unit: char| match small {
        0 => format!("{large}{large_unit}"),
        _ => format!("{large}{large_unit} {small}{small_unit}"),
    };
    let seconds = seconds.unsigned_abs();
    match seconds {
        0..MINUTE => format!("{seconds}s"),
        MINUTE..HOUR => two_units(seconds / MINUTE, 'm', seconds % MINUTE, 's'),
        HOUR..DAY => two_units(seconds / HOUR, 'h', seconds % HOUR / MINUTE, 'm'),
        _ => two_units(seconds / DAY, 'd', seconds % DAY / HOUR, 'h'),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::validator::jose::json::JsonObject;

    fn read(json: &str) -> Option<i64> {
        let claims = format!(r#"{{"exp":{json}}}"#);
        unix_seconds(JsonObject::parse(&claims).ok()?.get("exp")?)
    }

    #[test]
    fn a_window_includes_its_start_and_not_its_end() {
        let window = ValidityWindow { not_before: Some(1000), expires: 2000 };
        assert!(!window.has_started(699, 300));
        assert!(window.has_started(700, 300));
        assert!(!window.has_expired(2299, 300));
        assert!(window.has_expired(2300, 300));
        assert!(ValidityWindow { not_before: None, ..window }.has_started(0, 0));
    }

    #[test]
    fn a_duration_shows_its_two_largest_units() {
        for (seconds, text) in
            [(0, "0s"), (-59, "59s"), (60, "1m"), (3599, "59m 59s"), (3661, "1h 1m"), (90_061, "1d 1h")]
        {
            assert_eq!(format_duration(seconds), text);
        }
    }

    #[test]
    fn a_filetime_converts_both_ways() {
        assert_eq!(to_filetime(0), 116_444_736_000_000_000);
        assert_eq!(read(&to_filetime(1_800_000_000).to_string()), Some(1_800_000_000));
    }

    #[test]
    fn a_number_may_have_a_fraction() {
        for json in ["1800000000", "1800000000.0", "1800000000.999", "1.8e9", "1.8E+09", "\"1800000000\""] {
            assert_eq!(read(json), Some(1_800_000_000), "{json}");
        }
    }

    #[test]
    fn what_is_not_unix_seconds_is_refused() {
        for json in ["-1", "-0.5", "1800000000000", "1800000000000.5", "1e300", "\"1800000000.5\"", "\"1e9\"", "true"] {
            assert_eq!(read(json), None, "{json}");
        }
    }
}
