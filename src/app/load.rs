//! One load of a configuration file.

use std::path::Path;
use std::sync::Arc;

use toml::de::DeTable;

use super::config::Config;
use super::server::{ListenerKind, StartupConfig};
use crate::config::files::{Content, Files};
use crate::config::report::{Diagnostic, Report, Severity};
use crate::config::table::{BACKSLASH_REMEDY, Schema, Table, values};
use crate::config::value;
use crate::gateway::config::{apps, claims, cors, identity, issuer, route, site};
use crate::listener::config::Listeners;
use crate::outbound::state::Roles;
use crate::signing::config::Signers;
use crate::validator::encoding::hex;
use crate::validator::policy::rules::Rules;
use crate::validator::request::client::Proxies;
use crate::validator::secret::sha256;
use crate::validator::text;
use crate::{broker, directory, listener, outbound, signing, token_service};

const ROOT: Schema = Schema {
    heading: "the top of the file",
    keys: &[
        "realm",
        "listen",
        "threads",
        "clock_skew",
        "trusted_proxies",
        "state_dir",
        "watch",
        "tls",
        "site",
        "issuer",
        "app",
        "block",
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

pub(crate) const SCHEMAS: &[&Schema] = &[
    &ROOT,
    &site::SCHEMA,
    &route::SCHEMA,
    &cors::SCHEMA,
    &issuer::SCHEMA,
    &apps::APP,
    &apps::BLOCK,
    &listener::config::TLS,
    &listener::config::LIMITS,
    &listener::config::AUDIT,
    &listener::config::ADMIN,
    &listener::config::FORWARD_AUTH,
    &signing::config::SCHEMA,
    &outbound::config::SCHEMA,
    &outbound::config::SERVICE,
    &token_service::config::SCHEMA,
    &token_service::config::CLIENT,
    &broker::config::SCHEMA,
    &broker::config::RESOURCE,
    &directory::config::LDAP,
    &directory::config::DEVICE,
    &directory::config::USER,
];

pub(crate) struct LoadedConfig {
    pub(crate) plan: StartupConfig,
    pub(crate) setup: Config,
    pub(crate) watch: bool,
}

/// `loaded` is present if no problem is an error.
pub(crate) struct LoadOutcome {
    pub(crate) loaded: Option<LoadedConfig>,
    pub(crate) problems: Vec<Diagnostic>,
}

pub(crate) fn load(path: &Path, content: &Content, files: &Files) -> LoadOutcome {
    let unread = |cause: String, remedy: &str| LoadOutcome {
        loaded: None,
        problems: vec![Diagnostic {
            severity: Severity::Error,
            file: path.into(),
            line: None,
            cause,
            remedy: remedy.into(),
        }],
    };
    let bytes = match content {
        Content::Bytes(bytes) => bytes,
        Content::Missing => {
            return unread(
                "the file does not exist".into(),
                "name another with -c, or write one with `realmgate init`",
            );
        }
        Content::Unreadable(cause) => {
            return unread(format!("the file cannot be read: {cause}"), "name a file that this user may read");
        }
    };
    let Some(text) = text::decode(bytes) else {
        return unread("the file is neither UTF-8 nor UTF-16".into(), "save it as UTF-8");
    };
    let report = Report::new(path, &text);
    let (document, syntax_errors) = DeTable::parse_recoverable(&text);
    let (mut broken_lines, mut is_readable) = (Vec::new(), true);
    for error in &syntax_errors {
        let at = error.span().map_or(0, |span| span.start);
        let is_escape = error.message().contains("escape") || error.message().contains("unicode");
        // The parser recovers well from a bad escape. After anything else, its guesses would mislead.
        is_readable &= is_escape;
        if broken_lines.last() != Some(&report.line(at)) {
            broken_lines.push(report.line(at));
            report_syntax(&report, at, error.message(), is_escape, text.lines().nth(report.line(at) - 1));
        }
    }
    let rest = Report::new(path, &text);
    let loaded =
        is_readable.then(|| read(&Table::open(document.get_ref(), 0, &ROOT, &rest), files, hex(&sha256(bytes))));
    let loaded = loaded.filter(|_| !report.has_errors() && !rest.has_errors());
    let mut problems = report.into_problems();
    problems.extend(
        rest.into_problems()
            .into_iter()
            .filter(|problem| !problem.line.is_some_and(|line| broken_lines.contains(&line))),
    );
    problems.sort_by_key(|problem| (problem.severity, problem.line));
    LoadOutcome { loaded, problems }
}

fn report_syntax(report: &Report, at: usize, message: &str, is_escape: bool, line: Option<&str>) {
    if is_escape {
        report.error(
            at,
            "TOML takes a backslash in double quotes as an escape, and this is no valid one",
            BACKSLASH_REMEDY,
        );
    } else if line.is_some_and(|line| line.contains(['“', '”', '‘', '’'])) {
        report.error(at, "this line has typographic quotes", "write plain \" quotes");
    } else if line.is_some_and(|line| line.contains('\u{a0}')) {
        report.error(at, "this line has a non-breaking space, as text from a web page does", "type its spaces again");
    } else if line.is_some_and(|line| line.contains('\r')) {
        report.error(at, "the file's lines end in a bare CR", "save it with LF or CRLF line ends");
    } else {
        report.error(
            at,
            format!("this is not valid TOML: {message}"),
            "write key = \"value\", with each key once under its heading",
        );
    }
}

fn read(root: &Table<'_>, files: &Files, hash: String) -> LoadedConfig {
    let mut listeners = Listeners::new(root, files);
    let signers = Signers::read(root, files);
    let mut sites = site::read(root, files, &signers);
    let issuers = issuer::read(root, files, &sites);
    let (apps, rates) = apps::apps(root, &issuers, &sites.sites.iter().map(|site| site.realm.as_str()).collect());
    identity::check_minting(root.report, &sites, &issuers, &apps);
    claims::check(root.report, &sites, &issuers);
    gateway_listeners(root, &mut listeners);
    let clock_skew = root.value("clock_skew", value::duration).map_or(300, value::seconds);
    let roles = Roles {
        realm: root.value("realm", value::id),
        site_signers: sites.signers,
        outbounds: outbound::config::read(root, files, &signers, &mut listeners, &mut sites.backends),
        token_service: token_service::config::read(root, files, &signers, &mut listeners, clock_skew).map(Arc::new),
        broker: broker::config::read(root, files, &signers, &mut listeners, clock_skew).map(Arc::new),
        signers: signers.into_all(),
        ..Roles::default()
    };
    let (forward_auth, peers) = listener::config::forward_auth(root, &mut listeners);
    let admin_secret = listener::config::admin(root, &mut listeners);
    let (sizes, limits) = listener::config::limits(root);
    let rules = Rules {
        sites: sites.sites.into_iter().map(Arc::new).collect(),
        hosts: sites.hosts,
        apps,
        blocks: apps::blocks(root),
        sizes,
        clock_skew,
        proxies: Proxies {
            trusted: root.many("trusted_proxies", value::network).map(values).unwrap_or_default(),
            peers,
        },
    };
    let plan = StartupConfig {
        listeners: listeners.into_plan(),
        threads: root.value("threads", |typed| value::count(typed, 1024)),
        audit: listener::config::audit(root, files),
        state_dir: listener::config::state_dir(root, files),
    };
    if plan.listeners.is_empty() && !root.report.has_errors() {
        root.error(
            "listen",
            "the file configures nothing to serve",
            "add `listen` and a [[site]]; `realmgate init` writes an example",
        );
    }
    let tls = listener::config::tls(root, files);
    let setup = Config {
        rules: Arc::new(rules),
        issuers,
        rates,
        backends: sites.backends,
        tls,
        limits,
        admin_secret,
        forward_auth,
        roles,
        hash,
    };
    LoadedConfig { plan, setup, watch: root.flag("watch").unwrap_or(false) }
}

fn gateway_listeners(root: &Table<'_>, listeners: &mut Listeners<'_>) {
    let (has_sites, is_gateway) = (root.has_key_or_typo("site"), root.has("listen") || root.has("forward_auth"));
    if root.has("listen") || (has_sites && !is_gateway) {
        listeners.add_and_warn(root, ListenerKind::Gateway);
    }
    if is_gateway && !has_sites {
        root.error("listen", "there is a listener and no site", "add a [[site]] with `hosts` and `backend`");
    } else if has_sites && !root.has_key_or_typo("issuer") {
        let cause = "no issuer is trusted, so every token is refused";
        root.report.warn(root.at("site"), cause, "add an [[issuer]] with `id` and `certificates`");
    }
}

/// The heading under which a key belongs.
pub(crate) fn section_of(key: &str) -> Option<&'static str> {
    SCHEMAS.iter().find(|schema| schema.keys.contains(&key)).map(|schema| schema.heading)
}
