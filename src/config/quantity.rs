//! Parsers for counts, durations, sizes and rates.

use std::time::Duration;

use super::value::InvalidValue;
use crate::store::rate_limit::Rate;

const DAY_IN_MILLIS: u64 = 86_400_000;
const TIME_UNITS: [(&str, u64); 6] =
    [("ms", 1), ("s", 1000), ("m", 60_000), ("min", 60_000), ("h", 3_600_000), ("d", DAY_IN_MILLIS)];
const SIZE_UNITS: [(&str, u64); 6] =
    [("", 1), ("B", 1), ("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30), ("TiB", 1 << 40)];

/// Reads a whole number from 1 to `max`.
pub(crate) fn count(raw: &str, max: usize) -> Result<usize, InvalidValue> {
    let count = raw.trim().parse().ok().filter(|count| (1..=max).contains(count));
    count.ok_or_else(|| InvalidValue::new("is out of range", format!("write a whole number from 1 to {max}")))
}

/// Reads a duration of at most a hundred years, such as `1h30m`.
pub(crate) fn duration(raw: &str) -> Result<Duration, InvalidValue> {
    let millis = sum_with_units(raw, &TIME_UNITS).filter(|total| *total <= 36_500 * DAY_IN_MILLIS);
    let remedy = "write a whole number with a unit, such as \"30s\", \"5m\", \"12h\" or \"7d\"";
    millis.map(Duration::from_millis).ok_or_else(|| InvalidValue::new("is no duration", remedy))
}

/// Reads a duration that is not zero.
pub(crate) fn timeout(raw: &str) -> Result<Duration, InvalidValue> {
    let duration = duration(raw)?;
    if duration.is_zero() {
        let remedy = "write a longer time; there is no \"unlimited\"";
        return Err(InvalidValue::new("is zero, which would refuse everything", remedy));
    }
    Ok(duration)
}

/// A duration in whole seconds, as the times in tokens are.
pub(crate) fn seconds(duration: Duration) -> i64 {
    duration.as_secs().cast_signed()
}

/// Reads a number of bytes from 1 to `max`, such as `64KiB`.
pub(crate) fn size(raw: &str, max: u64) -> Result<u64, InvalidValue> {
    match sum_with_units(raw, &SIZE_UNITS) {
        None | Some(0) => Err(InvalidValue::new(
            "is no size",
            "write a whole number above zero with B, KiB, MiB, GiB or TiB, such as \"64KiB\"",
        )),
        Some(bytes) if bytes > max => {
            Err(InvalidValue::new("is more than the HTTP parser takes", format!("write at most \"{}KiB\"", max >> 10)))
        }
        Some(bytes) => Ok(bytes),
    }
}

/// Reads a rate such as `100/s` or `50/10s`.
pub(crate) fn rate(raw: &str) -> Result<Rate, InvalidValue> {
    let read = || {
        let (count, period) = raw.split_once('/')?;
        let period = timeout(period).or_else(|_| timeout(&format!("1{}", period.trim()))).ok()?;
        Some(Rate { count: count.trim().parse().ok()?, period })
    };
    let remedy = "write a count above zero and a time, such as \"100/s\", \"600/m\" or \"50/10s\"";
    read().ok_or_else(|| InvalidValue::new("is no rate", remedy))
}

/// Adds up one or more numbers, each followed by one of the units.
fn sum_with_units(raw: &str, units: &[(&str, u64)]) -> Option<u64> {
    let mut rest = raw.trim();
    let mut total = None;
    while !rest.is_empty() {
        let (digits, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        let (unit, after) = after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
        let (_, scale) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
        total = Some(digits.parse::<u64>().ok()?.checked_mul(*scale)?.checked_add(total.unwrap_or(0))?);
        rest = after;
    }
    total
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_is_the_sum_of_its_parts() {
        for (raw, millis) in
            [("250ms", 250), ("0s", 0), ("2min", 120_000), (" 1 H 30m ", 5_400_000), ("1d", 86_400_000)]
        {
            assert_eq!(duration(raw).unwrap(), Duration::from_millis(millis), "{raw}");
        }
    }

    #[test]
    fn a_duration_needs_whole_numbers_and_units_and_has_a_bound() {
        for raw in ["", "30", "s", "-1s", "1.5h", "1h30", "2w", "36501d", "18446744073709551615s"] {
            assert_eq!(duration(raw).unwrap_err().cause, "is no duration", "{raw}");
        }
        assert!(timeout("0ms").unwrap_err().cause.starts_with("is zero"));
    }

    #[test]
    fn a_size_is_in_binary_units_above_zero_and_within_its_bound() {
        for (raw, bytes) in [("512", 512), ("512B", 512), ("64 kib", 65_536), ("1MiB", 1 << 20)] {
            assert_eq!(size(raw, 1 << 20).unwrap(), bytes, "{raw}");
        }
        for raw in ["", "0", "64KB", "1.5MiB", "-1", "16777216TiB"] {
            assert_eq!(size(raw, u64::MAX).unwrap_err().cause, "is no size", "{raw}");
        }
        assert_eq!(size("1025KiB", 1 << 20).unwrap_err().remedy, "write at most \"1024KiB\"");
    }

    #[test]
    fn a_rate_is_a_count_above_zero_in_a_period() {
        for (raw, count, seconds) in [("100/s", 100, 1), ("600 / m", 600, 60), ("50/10s", 50, 10)] {
            let rate = rate(raw).unwrap();
            assert_eq!(rate.count.get(), count, "{raw}");
            assert_eq!(rate.period, Duration::from_secs(seconds), "{raw}");
        }
        for raw in ["100", "0/s", "/s", "100/", "100/week", "1.5/s"] {
            assert!(rate(raw).is_err_and(|error| error.cause == "is no rate"), "{raw}");
        }
    }

    #[test]
    fn a_count_is_from_one_to_its_bound() {
        assert_eq!(count(" 8 ", 8).unwrap(), 8);
        for raw in ["0", "9", "-1", "many"] {
            assert!(count(raw, 8).is_err(), "{raw}");
        }
    }
}
