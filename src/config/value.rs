//! Single values as people type them.

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use crate::net::address::Url;
use crate::store::rate_limit::Rate;
use crate::validator::host::HostPattern;
use crate::validator::identity::name::{typed_id, typed_principal};
use crate::validator::request::client::Networks;
use crate::validator::secret::Secret;

/// What is wrong with a value. The cause reads on from the value's name.
#[derive(Debug)]
pub struct Flaw {
    pub cause: String,
    pub remedy: String,
}

impl Flaw {
    pub fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: remedy.into() }
    }
}

impl std::fmt::Display for Flaw {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "it {}; {}", self.cause, self.remedy)
    }
}

impl std::error::Error for Flaw {}

pub fn text(typed: &str) -> Result<String, Flaw> {
    Ok(typed.into())
}

pub fn word(typed: &str) -> Result<String, Flaw> {
    match typed.trim() {
        "" => Err(Flaw::new("is empty", "give it a value, or leave it out")),
        word => Ok(word.into()),
    }
}

pub fn id(typed: &str) -> Result<String, Flaw> {
    typed_id(typed).map_err(|cause| match typed.trim() {
        "*" => Flaw::new("is no id", "list ids; to allow any, leave the key out"),
        _ if typed.contains('@') => Flaw::new(cause, "write the id without @realm"),
        _ => Flaw::new(cause, "write an id such as \"c3ab8885-458f-4864-8804-1608145e2ac4\""),
    })
}

pub fn principal(typed: &str) -> Result<String, Flaw> {
    let remedy = "write \"sharepoint\", \"exchange\", \"lync\" or an id";
    let principal = typed_principal(typed).map_err(|cause| Flaw::new(cause, remedy))?;
    let mut products = ["sharepoint", "exchange", "lync"].into_iter();
    match products.find(|product| strsim::damerau_levenshtein(product, &principal) <= product.len() / 4) {
        Some(product) => Err(Flaw::new(format!("looks like a misspelling of {product}"), remedy)),
        None => Ok(principal),
    }
}

pub fn host(typed: &str) -> Result<HostPattern, Flaw> {
    let remedy = "write a name with no scheme or path, such as \"sp.example.test\", \"sp.example.test:8443\" or \"*.apps.example.test\"";
    HostPattern::parse(typed).ok_or_else(|| Flaw::new("is no host name", remedy))
}

pub fn url(typed: &str) -> Result<Url, Flaw> {
    Url::parse(typed).map_err(|cause| Flaw::new(cause, "write a URL such as \"https://sp.example.test/path\""))
}

/// A URL that keys or credentials may travel over.
pub fn private_url(typed: &str) -> Result<Url, Flaw> {
    let url = url(typed)?;
    match url.is_private() {
        true => Ok(url),
        false => Err(Flaw::new(
            "is plain HTTP off loopback, which anyone on the way can read and change",
            "use https://, with a CA file if it has a private one",
        )),
    }
}

pub fn secret(typed: &str) -> Result<Secret, Flaw> {
    word(typed).map(|secret| Secret::new(&secret))
}

pub fn choice<T: Copy>(options: &[(&str, T)], typed: &str) -> Result<T, Flaw> {
    let found = options.iter().find(|(name, _)| name.eq_ignore_ascii_case(typed.trim()));
    found.map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<_> = options.iter().map(|(name, _)| format!("\"{name}\"")).collect();
        Flaw::new("is not known", format!("write one of {}", names.join(", ")))
    })
}

pub fn count(typed: &str, most: usize) -> Result<usize, Flaw> {
    let number = typed.trim().parse().ok().filter(|number| (1..=most).contains(number));
    number.ok_or_else(|| Flaw::new("is out of range", format!("write a whole number from 1 to {most}")))
}

/// The sum of numbers with units, such as `1h30m`.
fn measure(typed: &str, units: &[(&str, u64)]) -> Option<u64> {
    let (mut rest, mut total) = (typed.trim(), None);
    while !rest.is_empty() {
        let (number, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        let (unit, after) = after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
        let (_, scale) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
        total = Some(number.parse::<u64>().ok()?.checked_mul(*scale)?.checked_add(total.unwrap_or(0))?);
        rest = after;
    }
    total
}

pub fn duration(typed: &str) -> Result<Duration, Flaw> {
    const DAY: u64 = 86_400_000;
    let units = [("ms", 1), ("s", 1000), ("m", 60_000), ("min", 60_000), ("h", 3_600_000), ("d", DAY)];
    let milliseconds = measure(typed, &units).filter(|total| *total <= 36_500 * DAY);
    milliseconds.map(Duration::from_millis).ok_or_else(|| {
        Flaw::new("is no duration", "write a whole number with a unit, such as \"30s\", \"5m\", \"12h\" or \"7d\"")
    })
}

pub fn timeout(typed: &str) -> Result<Duration, Flaw> {
    let duration = duration(typed)?;
    match duration.is_zero() {
        true => {
            Err(Flaw::new("is zero, which would refuse everything", "write a longer time; there is no \"unlimited\""))
        }
        false => Ok(duration),
    }
}

pub fn seconds(duration: Duration) -> i64 {
    duration.as_secs().cast_signed()
}

pub fn size(typed: &str, most: u64) -> Result<u64, Flaw> {
    let units = [("", 1), ("B", 1), ("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30), ("TiB", 1 << 40)];
    match measure(typed, &units) {
        None | Some(0) => Err(Flaw::new(
            "is no size",
            "write a whole number above zero with B, KiB, MiB, GiB or TiB, such as \"64KiB\"",
        )),
        Some(bytes) if bytes > most => {
            Err(Flaw::new("is more than the HTTP parser takes", format!("write at most \"{}KiB\"", most >> 10)))
        }
        Some(bytes) => Ok(bytes),
    }
}

pub fn rate(typed: &str) -> Result<Rate, Flaw> {
    let read = || {
        let (count, period) = typed.split_once('/')?;
        let period = timeout(period).or_else(|_| timeout(&format!("1{}", period.trim()))).ok()?;
        Some(Rate { count: count.trim().parse().ok()?, period })
    };
    read().ok_or_else(|| {
        Flaw::new("is no rate", "write a count above zero and a time, such as \"100/s\", \"600/m\" or \"50/10s\"")
    })
}

/// `None` stands for the word `unix`.
pub fn network(typed: &str) -> Result<Option<IpNet>, Flaw> {
    let typed = typed.trim();
    if typed == "unix" {
        return Ok(None);
    }
    let net = typed.parse::<IpNet>().or_else(|_| typed.parse::<IpAddr>().map(|address| address.to_canonical().into()));
    net.map(Some).map_err(|_| {
        Flaw::new("is no network", "write an address or a range, such as \"10.0.0.0/8\" or \"2001:db8::/32\"")
    })
}

impl FromIterator<Option<IpNet>> for Networks {
    fn from_iter<I: IntoIterator<Item = Option<IpNet>>>(entries: I) -> Self {
        let entries: Vec<_> = entries.into_iter().collect();
        Self { unix: entries.contains(&None), nets: entries.into_iter().flatten().collect() }
    }
}
