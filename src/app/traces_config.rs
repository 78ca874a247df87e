//! Reads `[traces]`.

use crate::config::files::Files;
use crate::config::key_files;
use crate::config::schema::Schema;
use crate::config::table::Table;
use crate::config::value::{self, InvalidValue};
use crate::net::address::Url;
use crate::telemetry::traces::TraceSettings;
use crate::validator::text::sanitize;

pub(crate) const SCHEMA: Schema = Schema { heading: "[traces]", keys: &["endpoint", "sample", "headers", "ca"] };

const PATH: &str = "/v1/traces";

pub(crate) fn read(root: &Table<'_>, files: &Files) -> Option<TraceSettings> {
    let table = root.table("traces", &SCHEMA)?;
    table.require("endpoint", "\"http://127.0.0.1:4318\"");
    let authorities = key_files::authorities(&table, files, "ca");
    let sample = table.value("sample", share).unwrap_or(1.0);
    let mut headers = Vec::new();
    for (name, item) in table.pairs("headers", value::server_password) {
        if http::HeaderName::try_from(&name).is_err() {
            let cause = format!("\"{}\" in `headers` is no header name", sanitize(&name));
            table.report.error(item.offset, cause, "write one such as \"Authorization\"");
        }
        headers.push((name, item.value));
    }
    let url = table.value("endpoint", endpoint)?;
    if url.authority.ends_with(":4317") {
        table.warn("endpoint", "4317 is the port of OTLP over gRPC", "name the collector's HTTP port, usually 4318");
    }
    if !headers.is_empty() && !url.is_secure() {
        table.warn("headers", "the `headers` travel in plain HTTP off loopback", "use https:// if one is a secret");
    }
    Some(TraceSettings { url, authorities, sample, headers })
}

/// Reads the collector's address, with or without the path of traces.
fn endpoint(raw: &str) -> Result<Url, InvalidValue> {
    let mut url = value::url(raw)?;
    if url.target.contains('?') {
        return Err(InvalidValue::new("has a query", "write the base address alone, and a key under `headers`"));
    }
    url.target = url.path().trim_end_matches('/').trim_end_matches(PATH).into();
    Ok(url.join(PATH))
}

/// Reads a share of the whole, as `0.01` or `1%`.
fn share(raw: &str) -> Result<f64, InvalidValue> {
    let (number, whole) = raw.trim().strip_suffix('%').map_or((raw, 1.0), |number| (number, 100.0));
    let share = number.trim().parse().ok().map(|number: f64| number / whole);
    share.filter(|share| (0.0..=1.0).contains(share)).ok_or_else(|| {
        InvalidValue::new("is no share", "write a number from 0 to 1, such as 0.01 for one in a hundred")
    })
}
