//! Reads `[site.cors]`.

use std::sync::Arc;
use std::time::Duration;

use super::context::SiteContext;
use crate::config::quantity;
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::InvalidValue;
use crate::net::address::Url;
use crate::validator::policy::cors::Cors;

pub(crate) const SCHEMA: Schema = Schema { heading: "[site.cors]", keys: &["origins", "credentials", "max_age"] };

const DEFAULT_MAX_AGE: Duration = Duration::from_secs(600);

pub(super) fn read(site: &Table<'_>, context: &SiteContext<'_>) -> Option<Cors> {
    let table = site.table("cors", &SCHEMA)?;
    if context.has_forward_auth {
        let cause = "[site.cors] cannot stand beside [forward_auth]: the proxy in front would take a preflight's 204 for \"allow\"";
        site.error("cors", cause, "let that proxy answer CORS itself");
    }
    table.require("origins", "[\"https://app.example.test\"]");
    Some(Cors {
        origins: table.many("origins", origin).map(values).unwrap_or_default(),
        credentials: table.flag("credentials").unwrap_or(false),
        max_age: table.value("max_age", quantity::duration).unwrap_or(DEFAULT_MAX_AGE),
    })
}

/// Reads an origin as browsers send it: in lower case, with no default port and no slash at its end.
fn origin(raw: &str) -> Result<Arc<str>, InvalidValue> {
    let remedy = "list each origin in full, as a scheme, a host and perhaps a port: \"https://app.example.test\"";
    if raw.contains('*') {
        return Err(InvalidValue::new("has a wildcard, and origins are exact", remedy));
    }
    if raw.trim().eq_ignore_ascii_case("null") {
        return Err(InvalidValue::new("is an origin that any page can take, through a sandboxed frame", remedy));
    }
    if !raw.is_ascii() {
        return Err(InvalidValue::new("is not ASCII", "write the host as browsers send it, in its xn-- form"));
    }
    let url = Url::parse(raw).map_err(|cause| InvalidValue::new(cause.to_string(), remedy))?;
    if url.target != "/" || raw.contains('#') {
        return Err(InvalidValue::new("goes on after its host, and browsers send no path in an origin", remedy));
    }
    let scheme = if url.tls { "https" } else { "http" };
    Ok(format!("{scheme}://{}", url.address().authority()).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_is_exact_and_spelt_as_browsers_send_it() {
        assert_eq!(&*origin("https://App.Example.Test:443/").unwrap(), "https://app.example.test");
        assert_eq!(&*origin("http://localhost:3000").unwrap(), "http://localhost:3000");
        for raw in ["*", "https://*.a.test", "null", "https://é.test", "https://a.test/app", "https://a.test#x"] {
            assert!(origin(raw).is_err(), "{raw}");
        }
    }
}
