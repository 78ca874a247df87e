//! Single values as people type them.

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use super::files::Files;
use crate::net::address::{Address, Url};
use crate::store::rate_limit::Rate;
use crate::validator::host::HostPattern;
use crate::validator::identity::name::{parse_id, parse_principal};
use crate::validator::request::client::Networks;
use crate::validator::secret::Secret;

/// What is wrong with a value. The cause reads on from the value's name.
#[derive(Debug)]
pub(crate) struct InvalidValue {
    pub(crate) cause: String,
    pub(crate) remedy: String,
}

impl InvalidValue {
    pub(crate) fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: remedy.into() }
    }
}

impl std::fmt::Display for InvalidValue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "it {}; {}", self.cause, self.remedy)
    }
}

impl std::error::Error for InvalidValue {}

pub(crate) fn text(raw: &str) -> Result<String, InvalidValue> {
    Ok(raw.into())
}

pub(crate) fn word(raw: &str) -> Result<String, InvalidValue> {
    match raw.trim() {
        "" => Err(InvalidValue::new("is empty", "give it a value, or leave it out")),
        word => Ok(word.into()),
    }
}

pub(crate) fn id(raw: &str) -> Result<String, InvalidValue> {
    parse_id(raw).map_err(|cause| match raw.trim() {
        "*" => InvalidValue::new("is no id", "list ids; to allow any, leave the key out"),
        _ if raw.contains('@') => InvalidValue::new(cause.to_string(), "write the id without @realm"),
        _ => InvalidValue::new(cause.to_string(), "write an id such as \"c3ab8885-458f-4864-8804-1608145e2ac4\""),
    })
}

pub(crate) fn principal(raw: &str) -> Result<String, InvalidValue> {
    let remedy = "write \"sharepoint\", \"exchange\", \"lync\" or an id";
    let principal = parse_principal(raw).map_err(|cause| InvalidValue::new(cause.to_string(), remedy))?;
    let mut products = ["sharepoint", "exchange", "lync"].into_iter();
    match products.find(|product| strsim::damerau_levenshtein(product, &principal) <= product.len() / 4) {
        Some(product) => Err(InvalidValue::new(format!("looks like a misspelling of {product}"), remedy)),
        None => Ok(principal),
    }
}

pub(crate) fn host(raw: &str) -> Result<HostPattern, InvalidValue> {
    let remedy = "write a name with no scheme or path, such as \"sp.example.test\", \"sp.example.test:8443\" or \"*.apps.example.test\"";
    HostPattern::parse(raw).ok_or_else(|| InvalidValue::new("is no host name", remedy))
}

pub(crate) fn url(raw: &str) -> Result<Url, InvalidValue> {
    Url::parse(raw)
        .map_err(|cause| InvalidValue::new(cause.to_string(), "write a URL such as \"https://sp.example.test/path\""))
}

/// A URL that keys or credentials may travel over.
pub(crate) fn private_url(raw: &str) -> Result<Url, InvalidValue> {
    let url = url(raw)?;
    match url.is_secure() {
        true => Ok(url),
        false => Err(InvalidValue::new(
            "is plain HTTP off loopback, which anyone on the way can read and change",
            "use https://, with a CA file if it has a private one",
        )),
    }
}

pub(crate) fn secret(raw: &str) -> Result<Secret, InvalidValue> {
    word(raw).map(|secret| Secret::new(&secret))
}

pub(crate) fn choice<T: Copy>(options: &[(&str, T)], raw: &str) -> Result<T, InvalidValue> {
    let found = options.iter().find(|(name, _)| name.eq_ignore_ascii_case(raw.trim()));
    found.map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<_> = options.iter().map(|(name, _)| format!("\"{name}\"")).collect();
        InvalidValue::new("is not known", format!("write one of {}", names.join(", ")))
    })
}

pub(crate) fn count(raw: &str, most: usize) -> Result<usize, InvalidValue> {
    let number = raw.trim().parse().ok().filter(|number| (1..=most).contains(number));
    number.ok_or_else(|| InvalidValue::new("is out of range", format!("write a whole number from 1 to {most}")))
}

/// The sum of numbers with units, such as `1h30m`.
fn measure(raw: &str, units: &[(&str, u64)]) -> Option<u64> {
    let (mut rest, mut total) = (raw.trim(), None);
    while !rest.is_empty() {
        let (number, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        let (unit, after) = after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
        let (_, scale) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
        total = Some(number.parse::<u64>().ok()?.checked_mul(*scale)?.checked_add(total.unwrap_or(0))?);
        rest = after;
    }
    total
}

pub(crate) fn duration(raw: &str) -> Result<Duration, InvalidValue> {
    const DAY: u64 = 86_400_000;
    let units = [("ms", 1), ("s", 1000), ("m", 60_000), ("min", 60_000), ("h", 3_600_000), ("d", DAY)];
    let milliseconds = measure(raw, &units).filter(|total| *total <= 36_500 * DAY);
    milliseconds.map(Duration::from_millis).ok_or_else(|| {
        InvalidValue::new(
            "is no duration",
            "write a whole number with a unit, such as \"30s\", \"5m\", \"12h\" or \"7d\"",
        )
    })
}

pub(crate) fn timeout(raw: &str) -> Result<Duration, InvalidValue> {
    let duration = duration(raw)?;
    match duration.is_zero() {
        true => Err(InvalidValue::new(
            "is zero, which would refuse everything",
            "write a longer time; there is no \"unlimited\"",
        )),
        false => Ok(duration),
    }
}

pub(crate) fn seconds(duration: Duration) -> i64 {
    duration.as_secs().cast_signed()
}

pub(crate) fn size(raw: &str, most: u64) -> Result<u64, InvalidValue> {
    let units = [("", 1), ("B", 1), ("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30), ("TiB", 1 << 40)];
    match measure(raw, &units) {
        None | Some(0) => Err(InvalidValue::new(
            "is no size",
            "write a whole number above zero with B, KiB, MiB, GiB or TiB, such as \"64KiB\"",
        )),
        Some(bytes) if bytes > most => {
            Err(InvalidValue::new("is more than the HTTP parser takes", format!("write at most \"{}KiB\"", most >> 10)))
        }
        Some(bytes) => Ok(bytes),
    }
}

pub(crate) fn rate(raw: &str) -> Result<Rate, InvalidValue> {
    let read = || {
        let (count, period) = raw.split_once('/')?;
        let period = timeout(period).or_else(|_| timeout(&format!("1{}", period.trim()))).ok()?;
        Some(Rate { count: count.trim().parse().ok()?, period })
    };
    read().ok_or_else(|| {
        InvalidValue::new(
            "is no rate",
            "write a count above zero and a time, such as \"100/s\", \"600/m\" or \"50/10s\"",
        )
    })
}

/// `None` stands for the word `unix`.
pub(crate) fn network(raw: &str) -> Result<Option<IpNet>, InvalidValue> {
    let raw = raw.trim();
    if raw == "unix" {
        return Ok(None);
    }
    let net = raw.parse::<IpNet>().or_else(|_| raw.parse::<IpAddr>().map(|address| address.to_canonical().into()));
    net.map(Some).map_err(|_| {
        InvalidValue::new("is no network", "write an address or a range, such as \"10.0.0.0/8\" or \"2001:db8::/32\"")
    })
}

impl FromIterator<Option<IpNet>> for Networks {
    fn from_iter<I: IntoIterator<Item = Option<IpNet>>>(entries: I) -> Self {
        let entries: Vec<_> = entries.into_iter().collect();
        Self { unix: entries.contains(&None), nets: entries.into_iter().flatten().collect() }
    }
}

pub(crate) fn address(files: &Files, raw: &str) -> Result<Address, InvalidValue> {
    Address::parse(raw, &files.base).map_err(|cause| {
        InvalidValue::new(cause.to_string(), "write http://host:port, https://host:port or unix:/path")
    })
}

pub(crate) fn base_url(raw: &str) -> Result<Url, InvalidValue> {
    let url = private_url(raw)?;
    match url.target.contains('?') {
        true => Err(InvalidValue::new("has a query", "write the base address alone")),
        false => Ok(url),
    }
}
