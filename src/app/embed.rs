//! A library [`Validator`] from the gateway's configuration file.

use std::collections::BTreeSet;
use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::load::{LoadOutcome, load};
use crate::config::files::{Content, Files};
use crate::config::report::Severity;
use crate::gateway::settings::GatewaySettings;
use crate::library::{BuildError, Validator};
use crate::validator::policy::route::Access;
use crate::validator::text;

/// The keys that a validator enforces. A key that is neither here nor in `IGNORED` is refused, so that one
/// which a later release adds cannot be dropped in silence.
const ENFORCED: &str = "realm clock_skew trusted_proxies \
    site site.hosts site.principal site.realm site.identity site.enforce \
    site.route site.route.path site.route.access site.route.from site.route.methods site.route.apps \
    site.route.users site.route.scopes site.route.groups site.route.batch \
    issuer issuer.id issuer.name issuer.certificates issuer.password issuer.metadata issuer.apps issuer.users \
    issuer.sites issuer.max_lifetime issuer.signs_users issuer.jwks issuer.iss issuer.audiences issuer.app_claim \
    issuer.daemons issuer.user_claim issuer.user_as issuer.nii issuer.groups_claim \
    app app.id app.name app.issuers app.users app.groups app.providers app.app_only app.enforce \
    app.allow app.allow.hosts app.allow.paths app.allow.methods app.allow.csom \
    block block.apps block.users block.groups block.keys block.tokens \
    limits limits.token limits.target limits.headers tls";

/// The keys and whole tables that describe the gateway's own sockets, logs and other roles, and not who gets in.
const IGNORED: &str = "listen threads state_dir replica traces audit admin forward_auth signer outbound token_service broker \
    site.backend site.backend_name site.backend_ca site.backend_certificate site.backend_key site.backend_password \
    tls.certificate tls.key tls.password \
    limits.batch limits.connections limits.header_timeout limits.backend_timeout limits.idle_timeout limits.drain_timeout";

impl Validator {
    /// Builds a validator from the gateway's configuration file, with its sites, routes, issuers, apps and blocks.
    /// It needs the `server` feature.
    ///
    /// The file must pass `realmgate check`. It and the key files that it names are read once, and no listener is
    /// opened. Keys about listeners, backends, logs and the other roles are ignored.
    ///
    /// ```no_run
    /// let validator = realmgate::Validator::from_file("/etc/realmgate/realmgate.toml")?;
    /// # Ok::<(), realmgate::BuildError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`BuildError::InvalidFile`] lists the file's errors. [`BuildError::Unenforceable`] names each key that only
    /// the gateway can enforce, such as a rate, a trial, keys at a URL, `client_ca`, or a route that needs no identity.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, BuildError> {
        let path = path.as_ref();
        let content = Content::read(path);
        let LoadOutcome { loaded, problems } = load(path, &content, &Files::beside(path));
        let (Some(loaded), Some(mut keys)) = (loaded, unenforceable_keys(&content)) else {
            let errors = problems.iter().filter(|problem| problem.severity == Severity::Error);
            return Err(BuildError::InvalidFile { problems: errors.map(ToString::to_string).collect() });
        };
        let gateway = &loaded.config.gateway;
        keys.extend(unenforceable_values(gateway));
        if !keys.is_empty() {
            return Err(BuildError::Unenforceable { keys: keys.into_iter().collect() });
        }
        if gateway.sites.is_empty() {
            return Err(BuildError::Missing { setting: "site" });
        }
        Ok(Self::from_gate(gateway.gate(|_| None)))
    }
}

/// The file's keys that are refused whatever their value. It is `None` if the file is no TOML.
fn unenforceable_keys(content: &Content) -> Option<BTreeSet<String>> {
    let Content::Bytes(bytes) = content else { return None };
    let text = text::decode(bytes)?;
    let mut keys = BTreeSet::new();
    collect_keys("", DeTable::parse(&text).ok()?.get_ref(), &mut keys);
    Some(keys)
}

fn collect_keys(prefix: &str, table: &DeTable<'_>, unenforceable: &mut BTreeSet<String>) {
    for (name, value) in table {
        let key = format!("{prefix}{}", name.get_ref());
        let is_in = |list: &str| list.split_whitespace().any(|listed| listed == key);
        if is_in(ENFORCED) {
            for inner in tables_in(value.get_ref()) {
                collect_keys(&format!("{key}."), inner, unenforceable);
            }
        } else if !is_in(IGNORED) {
            unenforceable.insert(key);
        }
    }
}

/// The one table that a value is, or those that it lists.
fn tables_in<'a, 'text>(value: &'a DeValue<'text>) -> Vec<&'a DeTable<'text>> {
    match value {
        DeValue::Table(table) => vec![table],
        DeValue::Array(items) => items.iter().filter_map(|item| item.get_ref().as_table()).collect(),
        _ => Vec::new(),
    }
}

/// The keys that are refused for their value.
fn unenforceable_values(gateway: &GatewaySettings) -> Vec<String> {
    let mut keys = Vec::new();
    for site in &gateway.rules.sites {
        if !site.enforce {
            keys.push("site.enforce = false".into());
        }
        if site.identity.assertion {
            keys.push("site.identity = \"assertion\"".into());
        }
        if site.identity.mint.is_some() {
            keys.push("site.identity = \"mint\"".into());
        }
        for access in site.routes.all().iter().filter_map(|route| route.access) {
            if !matches!(access, Access::Endpoints | Access::Token | Access::Deny) {
                keys.push(format!("site.route.access = \"{}\"", access.name()));
            }
        }
    }
    if gateway.rules.apps.values().any(|app| !app.enforce) {
        keys.push("app.enforce = false".into());
    }
    for issuer in gateway.issuers.iter().filter(|issuer| issuer.source.is_some()) {
        keys.push(format!("the URL in `metadata`, `discovery` or `jwks` of issuer {}", issuer.rules.id));
    }
    keys
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::app::config::SCHEMAS;
    use crate::library::tests::{APP, HOST, ISSUER, REALM, TRUSTED, app_token, get, verdict};

    /// Loads a valid file, with more lines at the end of its `[[issuer]]` and of its `[[site]]`.
    fn from_file(issuer: &str, site: &str) -> Result<Validator, BuildError> {
        let folder = tempfile::tempdir().unwrap();
        let text = format!(
            "realm = '{REALM}'\nlisten = 'http://127.0.0.1:0'\n\
             [[issuer]]\nid = '{ISSUER}'\ncertificates = 'issuer.cer'\napps = '{APP}'\n{issuer}\n\
             [[site]]\nhosts = '{HOST}'\nbackend = 'http://127.0.0.1:9'\n{site}\n"
        );
        std::fs::write(folder.path().join("realmgate.toml"), text).unwrap();
        std::fs::write(folder.path().join("issuer.cer"), &TRUSTED.certificate).unwrap();
        std::fs::write(folder.path().join("issuer.key"), &TRUSTED.key).unwrap();
        Validator::from_file(folder.path().join("realmgate.toml"))
    }

    #[test]
    fn an_apps_entries_hold_and_its_trial_is_refused() {
        let app = format!("[[app]]\nid = '{APP}'\n");
        let validator = from_file("", &format!("{app}[[app.allow]]\npaths = '/a'")).unwrap();
        let verdicts =
            ["/a/_api/web", "/b/_api/web", "/a/_api/$batch"].map(|path| verdict(&validator, get(path, &app_token())));
        assert_eq!(verdicts, ["ok", "path_not_allowed", "path_not_allowed"]);
        for key in ["enforce = false", "max_users = '1/h'"] {
            assert!(matches!(from_file("", &format!("{app}{key}")), Err(BuildError::Unenforceable { .. })), "{key}");
        }
    }

    #[test]
    fn the_routes_of_the_file_hold() {
        let routes = "[[site.route]]\npath = '/a'\naccess = 'deny'\n[[site.route]]\npath = '/b'\nfrom = '10.0.0.0/8'";
        let validator = from_file("", routes).unwrap();
        let token = app_token();
        assert_eq!(verdict(&validator, get("/_api/web", &token)), "ok");
        assert_eq!(verdict(&validator, get("/a/_api/web", &token)), "path_not_allowed");
        assert_eq!(verdict(&validator, get("/b/_api/web", &token)), "network_not_allowed");
    }

    #[test]
    fn what_only_the_gateway_can_enforce_is_refused_by_name() {
        let route = |access| format!("[[site.route]]\npath = '/a'\naccess = '{access}'\nfrom = '10.0.0.0/8'");
        let signer = "[[signer]]\nname = 'a'\nkey = 'issuer.key'\ncertificate = 'issuer.cer'";
        for (issuer, site, named) in [
            ("", format!("[[app]]\nid = '{APP}'\nrate = '10/s'"), "app.rate"),
            ("", "enforce = false\nidentity = 'token'".into(), "site.enforce = false"),
            ("", format!("identity = 'assertion'\nsigner = 'a'\n{signer}"), "site.identity = \"assertion\""),
            ("", route("public"), "site.route.access = \"public\""),
            ("", route("backend"), "site.route.access = \"backend\""),
            ("", route("unchecked"), "site.route.access = \"unchecked\""),
            ("", "cors = { origins = ['https://a.test'] }".into(), "site.cors"),
            ("", "[limits]\nbody = '1MiB'".into(), "limits.body"),
            (
                "",
                "[[tls]]\ncertificate = 'issuer.cer'\nkey = 'issuer.key'\nclient_ca = 'issuer.cer'".into(),
                "tls.client_ca",
            ),
            ("metadata = 'http://127.0.0.1:9/metadata/json/1'", String::new(), "the URL in `metadata`"),
        ] {
            match from_file(issuer, &site) {
                Err(BuildError::Unenforceable { keys }) => {
                    assert!(keys.iter().any(|key| key.starts_with(named)), "{keys:?}")
                }
                other => panic!("{named}: {other:?}"),
            }
        }
    }

    #[test]
    fn an_error_in_the_file_has_its_line() {
        let error = from_file("colour = 'red'", "").unwrap_err();
        assert!(matches!(error, BuildError::InvalidFile { .. }));
        assert!(error.to_string().contains("realmgate.toml:7"), "{error}");
        assert!(matches!(Validator::from_file("no-such-file.toml"), Err(BuildError::InvalidFile { .. })));
    }

    #[test]
    fn every_listed_key_exists() {
        for key in ENFORCED.split_whitespace().chain(IGNORED.split_whitespace()) {
            let (table, name) = key.rsplit_once('.').unwrap_or(("the top of the file", key));
            let schema = SCHEMAS.iter().find(|schema| schema.heading.trim_matches(['[', ']']) == table).unwrap();
            assert!(schema.keys.contains(&name), "{key}");
        }
    }
}
