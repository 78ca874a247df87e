//! Reads `[[app.allow]]`.

use super::route::{method, path};
use super::site_list::Sites;
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value;
use crate::validator::policy::allow::AllowEntry;

pub(crate) const SCHEMA: Schema = Schema { heading: "[[app.allow]]", keys: &["hosts", "paths", "methods", "csom"] };

/// Reads the entries of one app. `None` if it has no `allow`, and so no such limit.
pub(super) fn read(app: &Table<'_>, sites: &Sites) -> Option<Vec<AllowEntry>> {
    app.has("allow").then(|| app.tables("allow", &SCHEMA).iter().map(|table| entry(table, sites)).collect())
}

fn entry(table: &Table<'_>, sites: &Sites) -> AllowEntry {
    if !SCHEMA.keys.iter().any(|key| table.has_key_or_typo(key)) {
        let cause = "this [[app.allow]] has no keys, so it allows every host, path and method";
        table.warn("paths", cause, "add `paths` and `methods`, or remove it");
    }
    let hosts = table.many("hosts", value::host);
    for host in hosts.iter().flatten().filter(|host| !sites.knows(&host.value)) {
        let cause = format!("{} is no site's host, so it matches no request", host.value);
        table.report.warn(host.offset, cause, "write a name from the `hosts` of a [[site]]");
    }
    AllowEntry {
        line: table.report.line(table.start),
        hosts: hosts.map(values),
        paths: table.many("paths", path).map(values),
        methods: table.many("methods", method).map(values),
        csom: table.flag("csom").unwrap_or(false),
    }
}
