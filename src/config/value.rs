//! Parsers for single values as people write them. Each error says how to fix the value.

use std::net::IpAddr;

use ipnet::IpNet;
use zeroize::Zeroizing;

use super::files::Files;
use crate::net::address::{Address, Url};
use crate::validator::pki::certificate::Thumbprint;

use crate::validator::host::HostPattern;
use crate::validator::identity::name::{IdError, is_cut_short, parse_id, parse_principal, parse_realm};
use crate::validator::request::client::Networks;
use crate::validator::secret::Secret;
use crate::validator::text::without_line_end;

/// What is wrong with a value. The cause reads on from the value's name.
#[derive(Debug, thiserror::Error)]
#[error("it {cause}; {remedy}")]
pub(crate) struct InvalidValue {
    pub(crate) cause: String,
    pub(crate) remedy: String,
}

impl InvalidValue {
    pub(crate) fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: remedy.into() }
    }
}

/// Reads a password exactly as it is written, white space included.
pub(crate) fn password(raw: &str) -> Result<Zeroizing<String>, InvalidValue> {
    Ok(Zeroizing::new(raw.into()))
}

/// Reads a password that goes to a server, without the line end that a variable's file or secret may have added.
pub(crate) fn server_password(raw: &str) -> Result<Zeroizing<String>, InvalidValue> {
    password(without_line_end(raw))
}

/// Reads any text that is not empty, without the white space around it.
pub(crate) fn word(raw: &str) -> Result<String, InvalidValue> {
    match raw.trim() {
        "" => Err(InvalidValue::new("is empty", "give it a value, or leave it out")),
        word => Ok(word.into()),
    }
}

/// Reads the id of an app or an issuer, in the form that tokens use.
pub(crate) fn id(raw: &str) -> Result<String, InvalidValue> {
    parse_id(raw).map_err(|cause| invalid_id(raw, cause))
}

/// Reads a realm. It keeps its capitals only after `exact:`.
pub(crate) fn realm(raw: &str) -> Result<String, InvalidValue> {
    parse_realm(raw).map_err(|cause| invalid_id(raw, cause))
}

/// Says why `raw` is no id, with the remedy for the likeliest mistake.
pub(crate) fn invalid_id(raw: &str, cause: IdError) -> InvalidValue {
    match raw.trim() {
        _ if cause == IdError::CutShort => cut_short(),
        "*" => InvalidValue::new("is no id", "list ids; to allow any, leave the key out"),
        _ if raw.contains('@') => InvalidValue::new(cause.to_string(), "write the id without @realm"),
        _ => InvalidValue::new(cause.to_string(), "write an id such as \"c3ab8885-458f-4864-8804-1608145e2ac4\""),
    }
}

/// Makes a parser refuse a value that was cut short. The file only warns of one, since it may be a released one.
pub(crate) fn whole<T>(parse: fn(&str) -> Result<T, InvalidValue>) -> impl Fn(&str) -> Result<T, InvalidValue> + Clone {
    move |raw| if is_cut_short(raw) { Err(cut_short()) } else { parse(raw) }
}

/// The problem of a value that ends in an ellipsis.
pub(super) fn cut_short() -> InvalidValue {
    InvalidValue::new(IdError::CutShort.to_string(), "copy the whole value; in PowerShell, show it with Format-List")
}

/// Reads a product's name or its id.
pub(crate) fn principal(raw: &str) -> Result<String, InvalidValue> {
    let remedy = "write \"sharepoint\", \"exchange\", \"lync\" or an id";
    let principal = parse_principal(raw).map_err(|cause| InvalidValue::new(cause.to_string(), remedy))?;
    let mut products = ["sharepoint", "exchange", "lync"].into_iter();
    match products.find(|product| strsim::damerau_levenshtein(product, &principal) <= product.len() / 4) {
        Some(product) => Err(InvalidValue::new(format!("looks like a misspelling of {product}"), remedy)),
        None => Ok(principal),
    }
}

/// Reads a host name, which may have a wildcard and a port.
pub(crate) fn host(raw: &str) -> Result<HostPattern, InvalidValue> {
    let remedy = "write a name with no scheme or path, such as \"sp.example.test\", \"sp.example.test:8443\" or \"*.apps.example.test\"";
    HostPattern::parse(raw).ok_or_else(|| InvalidValue::new("is no host name", remedy))
}

/// Reads a token's fingerprint, as the audit log shows it.
pub(crate) fn fingerprint(raw: &str) -> Result<Box<str>, InvalidValue> {
    let fingerprint = raw.trim().to_ascii_lowercase();
    if fingerprint.len() != 32 || !fingerprint.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        let remedy = "write the 32 hex digits of the audit log's `token`, not the token itself";
        return Err(InvalidValue::new("is no token fingerprint", remedy));
    }
    Ok(fingerprint.into())
}

/// Reads a certificate's thumbprint, as Windows, OpenSSL or the audit log shows it.
pub(crate) fn thumbprint(raw: &str) -> Result<Thumbprint, InvalidValue> {
    let remedy = "write the 40 hex digits of the certificate's SHA-1, as in the audit log's `key`";
    Thumbprint::from_pasted(raw).ok_or_else(|| InvalidValue::new("is no thumbprint", remedy))
}

/// Reads an HTTP or HTTPS URL.
pub(crate) fn url(raw: &str) -> Result<Url, InvalidValue> {
    Url::parse(raw)
        .map_err(|cause| InvalidValue::new(cause.to_string(), "write a URL such as \"https://sp.example.test/path\""))
}

/// Reads a URL that keys or credentials may travel over.
pub(crate) fn secure_url(raw: &str) -> Result<Url, InvalidValue> {
    let url = url(raw)?;
    if !url.is_secure() {
        return Err(InvalidValue::new(
            "is plain HTTP off loopback, which anyone on the way can read and change",
            "use https://, with a CA file if it has a private one",
        ));
    }
    Ok(url)
}

/// Reads the secure URL under which a role's endpoints are.
pub(crate) fn base_url(raw: &str) -> Result<Url, InvalidValue> {
    let url = secure_url(raw)?;
    if url.target.contains('?') {
        return Err(InvalidValue::new("has a query", "write the base address alone"));
    }
    Ok(url)
}

/// Reads a secret that callers must present, and keeps only its hash.
pub(crate) fn secret(raw: &str) -> Result<Secret, InvalidValue> {
    word(raw).map(Zeroizing::new).map(|secret| Secret::new(&secret))
}

/// Reads one of the named options, in any letter case.
pub(crate) fn choice<T: Copy>(options: &[(&str, T)], raw: &str) -> Result<T, InvalidValue> {
    let found = options.iter().find(|(name, _)| name.eq_ignore_ascii_case(raw.trim()));
    found.map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<_> = options.iter().map(|(name, _)| format!("\"{name}\"")).collect();
        InvalidValue::new("is not known", format!("write one of {}", names.join(", ")))
    })
}

/// One entry in a list of networks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NetworkEntry {
    Ip(IpNet),
    /// The word `unix`, for peers on a Unix socket.
    Unix,
}

/// Reads an address, a range of addresses, or the word `unix`.
pub(crate) fn network(raw: &str) -> Result<NetworkEntry, InvalidValue> {
    let raw = raw.trim();
    if raw == "unix" {
        return Ok(NetworkEntry::Unix);
    }
    let net = raw.parse::<IpNet>().or_else(|_| raw.parse::<IpAddr>().map(|address| address.to_canonical().into()));
    net.map(NetworkEntry::Ip).map_err(|_| {
        InvalidValue::new("is no network", "write an address or a range, such as \"10.0.0.0/8\" or \"2001:db8::/32\"")
    })
}

impl FromIterator<NetworkEntry> for Networks {
    fn from_iter<I: IntoIterator<Item = NetworkEntry>>(entries: I) -> Self {
        let mut networks = Self::default();
        for entry in entries {
            match entry {
                NetworkEntry::Ip(net) => networks.nets.push(net),
                NetworkEntry::Unix => networks.unix = true,
            }
        }
        networks
    }
}

/// Reads the address of a listener or a backend. A socket's path is relative to the configuration file.
pub(crate) fn address(files: &Files, raw: &str) -> Result<Address, InvalidValue> {
    Address::parse(raw, &files.base).map_err(|cause| {
        InvalidValue::new(cause.to_string(), "write http://host:port, https://host:port or unix:/path")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_is_a_range_an_address_or_the_word_unix() {
        let ip = |net: &str| NetworkEntry::Ip(net.parse().unwrap());
        assert_eq!(network(" 10.0.0.0/8 ").unwrap(), ip("10.0.0.0/8"));
        assert_eq!(network("::ffff:192.0.2.1").unwrap(), ip("192.0.2.1/32"));
        assert_eq!(network("unix").unwrap(), NetworkEntry::Unix);
        for raw in ["", "localhost", "10.0.0.0/33", "*"] {
            assert_eq!(network(raw).unwrap_err().cause, "is no network", "{raw}");
        }
    }

    #[test]
    fn a_misspelt_product_is_not_taken_for_an_id() {
        assert_eq!(principal("SharePoint").unwrap(), "00000003-0000-0ff1-ce00-000000000000");
        assert_eq!(principal("sharepiont").unwrap_err().cause, "looks like a misspelling of sharepoint");
        assert_eq!(principal("billing").unwrap(), "billing");
    }
}
