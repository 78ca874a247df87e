//! The whole configuration: each role reads its own tables, and this puts their settings together.

use std::path::PathBuf;
use std::sync::Arc;

use foldhash::HashSet;

use super::{store_config, traces_config};
use crate::admin::config::AdminSettings;
use crate::broker::config::BrokerSettings;
use crate::config::files::Files;
use crate::config::quantity;
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::gateway::config::block::FileBlocks;
use crate::gateway::config::group_lists::GroupLists;
use crate::gateway::config::{
    allow, apps, backends, block, claims, cors, domain, forward_auth, issuer, lent_rights, route, site, void_entries,
};
use crate::gateway::settings::{GatewaySettings, IssuerSettings};
use crate::listener::config::Listeners;
use crate::listener::kind::ListenerKind;
use crate::listener::settings::ListenerSettings;
use crate::net::address::Address;
use crate::outbound::settings::OutboundSettings;
use crate::signing::config::Signers;
use crate::signing::signer::Signer;
use crate::store::connection::StoreSettings;
use crate::telemetry::audit::Sink;
use crate::telemetry::traces::TraceSettings;
use crate::token_service::settings::TokenService;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::rules::{DEFAULT_CLOCK_SKEW, Rules};
use crate::validator::request::client::Proxies;
use crate::{admin, broker, directory, listener, outbound, signing, token_service};

/// The keys at the top of the file.
pub(super) const ROOT: Schema = Schema {
    heading: "the top of the file",
    keys: &[
        "realm",
        "listen",
        "threads",
        "clock_skew",
        "trusted_proxies",
        "proxy_protocol",
        "state_dir",
        "watch",
        "replica",
        "store",
        "traces",
        "tls",
        "site",
        "issuer",
        "app",
        "app_defaults",
        "block",
        "directory",
        "kerberos",
        "limits",
        "audit",
        "admin",
        "forward_auth",
        "signer",
        "outbound",
        "token_service",
        "broker",
    ],
};

/// As long as a host's name can be.
const MAX_REPLICA_NAME: usize = 253;

const AUDIT: Schema = Schema { heading: "[audit]", keys: &["path"] };

/// Every kind of table in the file.
pub(crate) const SCHEMAS: &[&Schema] = &[
    &ROOT,
    &site::SCHEMA,
    &route::SCHEMA,
    &cors::SCHEMA,
    &backends::HEALTH,
    &issuer::SCHEMA,
    &apps::SCHEMA,
    &allow::SCHEMA,
    &apps::DEFAULTS,
    &block::SCHEMA,
    &directory::config::LOOKUP,
    &domain::KERBEROS,
    &listener::config::TLS,
    &listener::config::LIMITS,
    &AUDIT,
    &store_config::SCHEMA,
    &traces_config::SCHEMA,
    &admin::config::SCHEMA,
    &forward_auth::SCHEMA,
    &signing::config::SCHEMA,
    &outbound::config::SCHEMA,
    &outbound::config::SERVICE,
    &token_service::config::SCHEMA,
    &token_service::config::CLIENT,
    &broker::config::SCHEMA,
    &broker::config::RESOURCE,
    &directory::config::LDAP,
    &directory::file_config::DEVICE,
    &directory::file_config::USER,
];

/// A configuration file that has no error.
pub(crate) struct LoadedConfig {
    pub(crate) startup: StartupConfig,
    pub(crate) config: Config,
    /// Whether a change to the file applies without a signal.
    pub(crate) watch: bool,
}

/// The settings that only a restart changes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StartupConfig {
    pub(crate) listeners: Vec<(ListenerKind, Address)>,
    /// The number of worker threads. `None` means one for each available core.
    pub(crate) threads: Option<usize>,
    pub(crate) audit: Sink,
    pub(crate) state_dir: Option<PathBuf>,
    /// The name of this process in records and in the status.
    pub(crate) replica: Option<String>,
}

/// Each role's settings. A reload replaces all of them.
pub(crate) struct Config {
    pub(crate) listeners: ListenerSettings,
    pub(crate) gateway: GatewaySettings,
    pub(crate) outbounds: Vec<OutboundSettings>,
    pub(crate) token_service: Option<TokenService>,
    pub(crate) broker: Option<BrokerSettings>,
    pub(crate) admin: AdminSettings,
    pub(crate) store: Option<StoreSettings>,
    pub(crate) traces: Option<TraceSettings>,
    /// The apps that get metrics of their own. It is `None` without `app_metrics`.
    pub(crate) counted_apps: Option<Vec<Box<str>>>,
}

/// Reads every table. Problems go to the table's report, and the result counts only if none is an error.
pub(super) fn read(root: &Table<'_>, files: &Files, hash: String) -> LoadedConfig {
    let mut listeners = Listeners::new(root, files);
    let signers = Signers::read(root, files);
    let app_ids = issuer::app_id_reader(root);
    let sites = site::read(root, files, &signers, &app_ids);
    let issuers = issuer::read(root, files, &sites);
    let apps = apps::read(root, &app_ids, &sites, &issuers);
    lent_rights::check(root.report, &sites, &issuers, &apps.rules);
    claims::check(root.report, &sites, &issuers);
    gateway_listeners(root, &mut listeners);

    let clock_skew = root.value("clock_skew", quantity::duration).map_or(DEFAULT_CLOCK_SKEW, quantity::seconds);
    let realm = root.value("realm", value::realm);
    let outbounds = outbound::config::read(root, files, &signers, &mut listeners);
    let token_service = token_service::config::read(root, files, &signers, &mut listeners, clock_skew);
    let broker = broker::config::read(root, files, &signers, &mut listeners, clock_skew);
    let (forward_auth, peers) = forward_auth::read(root, &mut listeners);
    let admin = admin::config::read(root, &mut listeners);

    let (sizes, limits) = listener::config::limits(root);
    let signers = signers.into_all();
    let FileBlocks { lists: blocks, listed: file_blocks } =
        block::read(root, &app_ids, &loaded_keys(&issuers, &signers, token_service.as_ref()));
    let other_clients = void_entries::OtherClients {
        of_trial: sites.sites.iter().any(|site| !site.settings.rules.enforce),
        of_other_roles: !outbounds.is_empty() || token_service.is_some() || broker.is_some(),
    };
    void_entries::check_app_ids(root.report, &app_ids, &blocks.apps, &apps.rules, &issuers, other_clients);
    let group_lists = GroupLists { sites: &sites, apps: &apps.rules, blocked: &blocks.groups };
    group_lists.check(root, &issuers, !outbounds.is_empty() || broker.is_some());
    group_lists.check_sid_patterns(root, &issuers);
    let lookup = domain::lookup(root, files, &group_lists);
    let kerberos = domain::kerberos(root, &sites);
    let trusted = root.many("trusted_proxies", value::network).map(values).unwrap_or_default();
    let rules = Arc::new(Rules {
        sites: sites.sites.iter().map(|site| site.settings.rules.clone()).collect(),
        hosts: sites.hosts,
        apps: apps.rules,
        file_blocks: Arc::new(blocks),
        sizes,
        clock_skew,
        proxies: Proxies { trusted, peers },
    });
    let startup = startup(root, files, listeners);
    let sites = sites.sites.into_iter().map(|site| site.settings).collect();
    let tls = Arc::new(listener::config::tls(root, files));
    let config = Config {
        store: store_config::read(root, files),
        traces: traces_config::read(root, files),
        counted_apps: admin.app_metrics.then(|| rules.apps.keys().cloned().collect()),
        listeners: ListenerSettings {
            limits,
            tls: tls.clone(),
            proxy_protocol: listener::config::proxy_protocol(root),
            rules: rules.clone(),
        },
        gateway: GatewaySettings {
            rules,
            sites,
            issuers,
            app_limits: apps.limits,
            tls,
            forward_auth,
            lookup,
            kerberos,
        },
        outbounds,
        token_service,
        broker,
        admin: AdminSettings { secret: admin.secret, signers, realm, hash, file_blocks },
    };
    LoadedConfig { startup, config, watch: root.flag("watch").unwrap_or(false) }
}

/// The thumbprints of all certificates that a block could meet, as far as files tell.
fn loaded_keys(
    issuers: &[IssuerSettings],
    signers: &[Arc<Signer>],
    service: Option<&TokenService>,
) -> HashSet<Thumbprint> {
    let of_clients = service.into_iter().flat_map(|service| service.clients.values()).flat_map(|client| &client.keys);
    let trusted = issuers.iter().flat_map(|issuer| &issuer.keys).chain(of_clients).map(|key| key.thumbprint);
    let own = signers.iter().flat_map(|signer| signer.certificates()).map(|certificate| certificate.thumbprint);
    trusted.chain(own).collect()
}

fn startup(root: &Table<'_>, files: &Files, listeners: Listeners<'_>) -> StartupConfig {
    let startup = StartupConfig {
        listeners: listeners.into_all(),
        threads: root.value("threads", |raw| quantity::count(raw, 1024)),
        audit: audit(root, files),
        state_dir: state_dir(root, files),
        replica: root.value("replica", replica),
    };
    if startup.listeners.is_empty() && !root.report.has_errors() {
        let remedy = "add `listen` and a [[site]]; `realmgate init` writes an example";
        root.error("listen", "the file configures nothing to serve", remedy);
    }
    startup
}

/// Adds the gateway's `listen`, and checks that listeners, sites and issuers come together.
fn gateway_listeners(root: &Table<'_>, listeners: &mut Listeners<'_>) {
    let has_sites = root.has_key_or_typo("site");
    let is_gateway = root.has("listen") || root.has("forward_auth");
    if root.has("listen") || (has_sites && !is_gateway) {
        listeners.add_and_warn(root, ListenerKind::Gateway);
    }
    if is_gateway && !has_sites {
        root.error("listen", "there is a listener and no site", "add a [[site]] with `hosts` and `backend`");
    } else if has_sites && !root.has_key_or_typo("issuer") {
        let cause = "no issuer is trusted, so every token is refused";
        root.warn("site", cause, "add an [[issuer]] with `id` and `certificates`");
    }
}

fn audit(root: &Table<'_>, files: &Files) -> Sink {
    let file = |raw: &str| {
        let path = files.path(&value::word(raw)?);
        match path.parent().filter(|folder| !folder.as_os_str().is_empty()) {
            _ if path.is_dir() => Err(InvalidValue::new("is a folder", "name a file in it")),
            Some(folder) if !folder.is_dir() => {
                Err(InvalidValue::new("is in a folder that does not exist", format!("create {}", folder.display())))
            }
            _ => Ok(Sink::File(path)),
        }
    };
    root.table("audit", &AUDIT).and_then(|table| table.value("path", file)).unwrap_or(Sink::Stdout)
}

fn state_dir(root: &Table<'_>, files: &Files) -> Option<PathBuf> {
    root.value("state_dir", |raw| {
        let path = files.path(&value::word(raw)?);
        match path.ancestors().find(|ancestor| ancestor.exists()) {
            Some(file) if !file.is_dir() => Err(InvalidValue::new(
                format!("cannot be a folder, since {} is a file", file.display()),
                "choose another path",
            )),
            _ => Ok(path),
        }
    })
}

fn replica(raw: &str) -> Result<String, InvalidValue> {
    match value::word(raw)? {
        name if name.len() > MAX_REPLICA_NAME => {
            Err(InvalidValue::new("is too long", format!("use at most {MAX_REPLICA_NAME} characters")))
        }
        name => Ok(name),
    }
}
