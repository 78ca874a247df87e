//! Reads what a site changes on the way: `affinity`, `backend_host`, `kerberos_spn`, `request_headers` and `response_headers`.

use zeroize::Zeroizing;

use super::header_names::{header_pairs, header_pairs_unless};
use crate::config::table::Table;
use crate::config::value::{self, InvalidValue};
use crate::gateway::fixed_headers::FixedHeaders;
use crate::gateway::settings::{AffinityKind, SiteForwarding};
use crate::http1::headers::HeaderKind;
use crate::validator::host::Host;
use crate::validator::policy::identity_fields::IdentityField;
use crate::validator::request::headers::{PREFIX, same, starts};

const AFFINITIES: [(&str, AffinityKind); 3] =
    [("cookie", AffinityKind::Cookie), ("client", AffinityKind::Client), ("user", AffinityKind::User)];

/// `root` is the top of the file, and `aliases` are the site's own names for identity fields.
pub(super) fn read(table: &Table<'_>, root: &Table<'_>, aliases: &[(String, IdentityField)]) -> SiteForwarding {
    if root.has("forward_auth") && !root.has_key_or_typo("listen") {
        let keys = ["affinity", "backend_host", "request_headers", "response_headers", "health"];
        table.forbid(&keys, "without `listen`");
    }
    let request_headers = FixedHeaders(header_pairs(table, "request_headers", header_value));
    for (alias, _) in aliases.iter().filter(|(alias, _)| request_headers.replaces(alias.as_bytes())) {
        let cause = format!("\"{alias}\" is in `request_headers`, and carries the identity by `headers`");
        table.error("request_headers", cause, "give each a header of its own");
    }
    SiteForwarding {
        affinity: table.value("affinity", |raw| value::choice(&AFFINITIES, raw)),
        backend_host: table.value("backend_host", backend_host),
        kerberos_spn: table.value("kerberos_spn", spn),
        request_headers,
        response_headers: FixedHeaders(header_pairs_unless(
            is_ours_in_a_response,
            table,
            "response_headers",
            header_value,
        )),
    }
}

fn backend_host(raw: &str) -> Result<String, InvalidValue> {
    let remedy = "write the name that the backend knows, perhaps with a port, and with no scheme";
    Host::parse(raw.trim()).map(|host| host.to_string()).ok_or_else(|| InvalidValue::new("is no host name", remedy))
}

fn spn(raw: &str) -> Result<String, InvalidValue> {
    let spn = value::word(raw)?;
    let is_spn = |(class, host): (&str, &str)| !class.is_empty() && !host.is_empty() && !host.starts_with('/');
    if !spn.split_once('/').is_some_and(is_spn) || spn.contains([' ', '\\']) {
        return Err(InvalidValue::new(
            "is no service principal name",
            "write it as setspn lists it, such as \"HTTP/sp.example.test\"",
        ));
    }
    Ok(spn)
}

fn header_value(raw: &str) -> Result<Zeroizing<String>, InvalidValue> {
    let value = raw.trim();
    if value.chars().any(char::is_control) {
        return Err(InvalidValue::new("has a line break or another control character", "write each value on one line"));
    }
    Ok(Zeroizing::new(value.into()))
}

/// Whether a response's header frames it, or tells the client how to sign in or why it was refused.
fn is_ours_in_a_response(name: &str) -> bool {
    let name = name.as_bytes();
    !matches!(HeaderKind::of(name), HeaderKind::Other | HeaderKind::Date)
        || starts(name, PREFIX)
        || same(name, "www-authenticate")
}
