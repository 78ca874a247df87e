//! `realmgate init --from`, which turns a farm's export into the configuration of a trial.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::error::CliResult;
use super::farm_export::{EXPORT_AGAIN, ExportedIssuer, FarmExport};
use super::input;
use super::new_files::{self, NewFile};
use super::output::{line, note, shell_quoted};
use super::toml_text::{list, quoted};
use crate::config::value::{self, InvalidValue};
use crate::gateway::config::issuer_id::qualified_id;
use crate::net::address::{Address, Url};
use crate::validator::encoding::from_any_base64;
use crate::validator::host::HostPattern;
use crate::validator::identity::name::exact_spelling;
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key_file::pem;
use crate::validator::text::sanitize;
use crate::validator::token::trust::IssuerRealm;

const CONFIGURATION: &str = "realmgate.toml";

/// The files of a trial, as they are put together.
#[derive(Default)]
struct TrialFiles {
    /// Each as PEM, by its file's name. That is its thumbprint, so no text of the export becomes a path.
    certificates: BTreeMap<String, String>,
    /// What was left out or changed, for the person who runs the command.
    warnings: Vec<String>,
}

/// One `[[issuer]]`. A farm may list an id several times.
#[derive(Default)]
struct TrialIssuer {
    name: Option<String>,
    is_broker: bool,
    files: BTreeSet<String>,
    metadata: Option<String>,
}

pub(super) fn run(export_path: &Path, dir: &Path, backend: &Address) -> CliResult {
    let export = FarmExport::read(export_path)?;
    let mut trial = TrialFiles::default();
    let configuration =
        trial.configuration(&export, backend).map_err(|problem| input::invalid_file(export_path, problem))?;
    let certificates = trial.certificates.iter().map(|(name, content)| NewFile::public(name, content));
    let files: Vec<_> = certificates.chain([NewFile::public(CONFIGURATION, &configuration)]).collect();
    new_files::write_all(dir, &files)?;
    trial.warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
    for file in &files {
        line(format_args!("Wrote {}", shell_quoted(&dir.join(file.name))));
    }
    let path = shell_quoted(&dir.join(CONFIGURATION));
    line(format_args!(
        "\nThis is a trial: it forwards everything to {backend}, and logs what it would refuse.\n\
         Set `listen` and [[tls]] in it for your network, and then:\n  realmgate check -c {path}\n  realmgate serve -c {path}"
    ));
    Ok(())
}

/// Names the field of the export that a problem is in.
fn in_field(field: &str) -> impl Fn(InvalidValue) -> InvalidValue {
    move |problem| InvalidValue::new(format!("has a `{field}` that {}", problem.cause), EXPORT_AGAIN)
}

impl TrialFiles {
    fn configuration(&mut self, export: &FarmExport, backend: &Address) -> Result<String, InvalidValue> {
        let products = [("sharepoint", "sharepoint"), ("exchange", "exchange")];
        let product = value::choice(&products, &export.product).map_err(in_field("product"))?;
        let realm = value::whole(value::id)(&export.realm).map_err(in_field("realm"))?;
        if let Some(exact) = exact_spelling(&export.realm) {
            self.warnings.push(format!(
                "the realm is written in lower case; if the farm's clients send its capitals, write realm = \"{exact}\""
            ));
        }
        let hosts = list(self.hosts(export)?);
        let backend = quoted(&backend.to_string());
        let issuers = self.issuer_tables(&export.issuers, &realm)?;
        let apps = self.app_tables(export);
        Ok(format!(
            r#"realm  = "{realm}"
listen = "http://127.0.0.1:8080"

# To take the farm's traffic, listen on "https://0.0.0.0:443" with the certificate that the farm serves:
# [[tls]]
# certificate = "farm.pfx"
# password    = "${{FARM_PFX_PASSWORD}}"

[[site]]
hosts     = {hosts}
principal = "{product}"
backend   = {backend}
identity  = ["token"] # the farm goes on checking tokens itself
enforce   = false     # the trial; remove this line to enforce

# Browsers and Office use the farm's own login. A token is validated here first.
[[site.route]]
path   = "/"
access = "backend"
{issuers}
[audit]
path = "audit.jsonl"

[admin]
listen = "http://127.0.0.1:9090"
{apps}"#
        ))
    }

    /// The hosts of the farm's URLs and add-in domains, each once.
    fn hosts(&mut self, export: &FarmExport) -> Result<Vec<String>, InvalidValue> {
        let of_urls = export.urls.iter().map(|url| (url, Url::parse(url).ok().map(|url| url.authority)));
        let of_domains = export.app_domains.iter().map(|domain| (domain, Some(format!("*.{}", domain.trim()))));
        let mut hosts = Vec::new();
        for (written, host) in of_urls.chain(of_domains) {
            match host.as_deref().and_then(HostPattern::parse).map(|host| host.to_string()) {
                Some(host) if hosts.contains(&host) => {}
                Some(host) => hosts.push(host),
                None => self.warnings.push(format!("{} has no host name, and is left out", sanitize(written))),
            }
        }
        if hosts.is_empty() {
            return Err(InvalidValue::new("has no usable `urls`", "add the farm's public URLs to it"));
        }
        Ok(hosts)
    }

    fn issuer_tables(&mut self, exported: &[ExportedIssuer], realm: &str) -> Result<String, InvalidValue> {
        let mut issuers = BTreeMap::<String, TrialIssuer>::new();
        for issuer in exported {
            let name = sanitize(issuer.name.as_deref().or(issuer.id.as_deref()).unwrap_or_default());
            let Some(id) = issuer.id.as_deref().and_then(|id| issuer_id(id, realm)) else {
                self.warnings.push(format!("issuer {name} has no usable id, and is left out"));
                continue;
            };
            let files = self.add_certificates(issuer, &name)?;
            let metadata = self.usable_metadata(issuer, &name);
            if files.is_empty() && metadata.is_none() {
                self.warnings.push(format!("issuer {name} has no usable certificate or metadata, and is left out"));
                continue;
            }
            // `id@*` and `id` are one issuer to the gateway, and only the challenge differs.
            let known = issuers.keys().find(|known| known.trim_end_matches("@*") == id.trim_end_matches("@*")).cloned();
            let is_broker = issuer.trust_broker == Some(true);
            if known.as_ref().and_then(|known| issuers.get(known)).is_some_and(|known| known.is_broker != is_broker) {
                self.warnings.push(format!(
                    "issuer {name} shares its id with another, and only one is a trust broker; here the keys of both may vouch for any app, so list its `apps` before you enforce"
                ));
            }
            let merged = issuers.entry(known.unwrap_or(id)).or_default();
            merged.name = merged.name.take().or(issuer.name.clone().filter(|name| !name.trim().is_empty()));
            merged.is_broker |= is_broker;
            merged.files.extend(files);
            merged.metadata = merged.metadata.take().or(metadata);
        }
        Ok(issuers.iter().map(|(id, issuer)| issuer.table(id)).collect())
    }

    /// Returns the names of their files.
    fn add_certificates(&mut self, issuer: &ExportedIssuer, name: &str) -> Result<Vec<String>, InvalidValue> {
        let mut files = Vec::new();
        for encoded in &issuer.certificates {
            let certificate = from_any_base64(encoded).and_then(|der| Certificate::parse(&der));
            let damaged = || InvalidValue::new(format!("has a damaged certificate for issuer {name}"), EXPORT_AGAIN);
            let certificate = certificate.ok_or_else(damaged)?;
            if let Err(error) = certificate.public_key() {
                self.warnings
                    .push(format!("certificate {} of issuer {name} is left out: it {error}", certificate.thumbprint));
                continue;
            }
            let file = format!("{}.cer", certificate.thumbprint);
            self.certificates.insert(file.clone(), pem("CERTIFICATE", &certificate.der));
            files.push(file);
        }
        Ok(files)
    }

    /// Keys are never fetched over plain HTTP, where anyone on the way could replace them.
    fn usable_metadata(&mut self, issuer: &ExportedIssuer, name: &str) -> Option<String> {
        let url = issuer.metadata.as_deref().map(str::trim).filter(|url| !url.is_empty())?;
        // Loopback there is the farm's own server, and not this machine.
        if Url::parse(url).is_ok_and(|url| url.tls && !url.is_loopback()) {
            return Some(url.into());
        }
        self.warnings.push(format!(
            "the metadata of issuer {name} is not at a remote HTTPS URL, so only its exported certificates are trusted; export again when they change"
        ));
        None
    }

    fn app_tables(&mut self, export: &FarmExport) -> String {
        let mut apps = BTreeMap::new();
        for app in &export.apps {
            // SharePoint writes `i:0i.t|ms.sp.ext|id@realm`.
            let bare = app.id.rsplit('|').next().and_then(|id| id.split('@').next()).unwrap_or_default();
            match value::id(bare) {
                Ok(id) => drop(apps.entry(id).or_insert(app.name.as_deref().filter(|name| !name.trim().is_empty()))),
                Err(_) => self.warnings.push(format!("app {} has no usable id, and is left out", sanitize(&app.id))),
            }
        }
        let table =
            |(id, name): (&String, &Option<&str>)| format!("\n[[app]]\nid   = \"{id}\"\n{}", name_line(*name, "name"));
        let heading = "\n# The apps stand last, so that those of `realmgate policy suggest` can replace them.\n";
        apps.iter().map(table).fold(heading.into(), |all: String, table| all + &table)
    }
}

impl TrialIssuer {
    fn table(&self, id: &str) -> String {
        let mut table =
            format!("\n[[issuer]]\nid           = \"{id}\"\n{}", name_line(self.name.as_deref(), "name        "));
        if !self.files.is_empty() {
            table += &format!("certificates = {}\n", list(&self.files));
        }
        if let Some(url) = &self.metadata {
            table += &format!("metadata     = {}\n", quoted(url));
        }
        if self.is_broker {
            table += "apps         = [\"*\"] # as in the farm; list the apps once the trial has shown them\n";
        }
        table
    }
}

fn name_line(name: Option<&str>, key: &str) -> String {
    name.map(|name| format!("{key} = {}\n", quoted(name))).unwrap_or_default()
}

/// The id as the configuration writes it: without the realm, if that is the farm's own.
fn issuer_id(written: &str, farm_realm: &str) -> Option<String> {
    let (id, realm) = qualified_id(written).ok()?;
    Some(match realm {
        IssuerRealm::Named(realm) if realm != farm_realm => format!("{id}@{realm}"),
        IssuerRealm::Named(_) | IssuerRealm::OfSite => id,
        IssuerRealm::Star => format!("{id}@*"),
    })
}
