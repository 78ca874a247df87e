//! Reads the gateway's `[directory]`, and the broker's `directory`.

use std::time::Duration;

use zeroize::Zeroizing;

use super::file::FileDirectory;
use super::file_config;
use super::ldap::LdapSettings;
use super::ldap_client::LdapServers;
use super::lookup::LookupSettings;
use super::user_entry::dns_domain;
use crate::config::files::Files;
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::config::{key_files, quantity};
use crate::validator::host::Host;

pub(crate) const LOOKUP: Schema =
    Schema { heading: "[directory]", keys: &["url", "ca", "bind_dn", "password", "base", "cache"] };
pub(crate) const LDAP: Schema =
    Schema { heading: "[broker.directory]", keys: &["url", "ca", "bind_dn", "password", "base", "device_base"] };

const DEFAULT_CACHE: Duration = Duration::from_secs(300);
const MAX_CACHE: Duration = Duration::from_secs(86_400);

/// Where the broker looks up devices and users.
pub(crate) enum DirectorySettings {
    Ldap(LdapSettings),
    File(FileDirectory),
}

/// Reads `[directory]`. `groups` are all that the file names, folded strictly and sorted.
pub(crate) fn read_lookup(root: &Table<'_>, files: &Files, groups: Vec<Box<str>>) -> Option<LookupSettings> {
    let table = root.table("directory", &LOOKUP)?;
    let servers = servers(&table, files);
    let cache = table.value("cache", |raw| match quantity::duration(raw)? {
        cache if cache > MAX_CACHE => {
            Err(InvalidValue::new("would let a disabled account in for more than a day", "write a few minutes"))
        }
        cache => Ok(cache),
    });
    let base = table.value("base", |raw| match value::word(raw)? {
        base if dns_domain(&base).is_empty() => {
            Err(InvalidValue::new("names no domain", "write a distinguished name such as \"DC=example,DC=test\""))
        }
        base => Ok(base),
    });
    Some(LookupSettings { servers: servers?, base: base?, cache: cache.unwrap_or(DEFAULT_CACHE), groups })
}

/// Reads the broker's `directory`, which is an LDAP table or the name of a file.
pub(crate) fn read(broker: &Table<'_>, files: &Files) -> Option<DirectorySettings> {
    broker.require("directory", "\"directory.toml\"");
    if !broker.is_table("directory") {
        return file_config::read(broker, files).map(DirectorySettings::File);
    }
    let table = broker.table("directory", &LDAP)?;
    let servers = servers(&table, files);
    let base = table.value("base", value::word);
    let device_base = table.value("device_base", value::word).or(base.clone());
    Some(DirectorySettings::Ldap(LdapSettings { servers: servers?, base: base?, device_base: device_base? }))
}

fn servers(table: &Table<'_>, files: &Files) -> Option<LdapServers> {
    let examples = [
        ("url", "\"ldaps://dc.example.test\""),
        ("bind_dn", "\"CN=realmgate,CN=Users,DC=example,DC=test\""),
        ("password", "\"${LDAP_PASSWORD}\""),
        ("base", "\"DC=example,DC=test\""),
    ];
    examples.iter().for_each(|(key, example)| table.require(key, example));
    let urls = table.at_least_one("url", |raw| match raw.trim().trim_end_matches('/').split_once("://") {
        Some((scheme @ ("ldap" | "ldaps"), host)) if Host::parse(host).is_some() => Ok(format!("{scheme}://{host}")),
        _ => Err(InvalidValue::new("is no LDAP address", "write ldaps://host, or ldap://host for StartTLS")),
    });
    // An empty password would be an anonymous bind.
    let password = table.value("password", |raw| {
        let password = value::server_password(raw)?;
        value::word(&password).map(Zeroizing::new).and(Ok(password))
    });
    let bind_dn = table.value("bind_dn", value::word);
    let authorities = key_files::authorities(table, files, "ca");
    Some(LdapServers { urls: values(urls?), authorities, bind_dn: bind_dn?, password: password? })
}
