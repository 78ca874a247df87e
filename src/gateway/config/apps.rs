//! Reads `[[app]]` and `[app_defaults]`.

use foldhash::{HashMap, HashSet};

use super::allow;
use super::app_ids::AppIdReader;
use super::concurrency::concurrency;
use super::issuer_id::qualified_id;
use super::site_list::Sites;
use super::void_entries::{is_listed_by_an_issuer, warn_if_misspelt_guid, warn_of_no_guid};
use crate::config::lists::{allowed_users, groups};
use crate::config::quantity;
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::gateway::settings::{AppLimitSettings, AppLimits, IssuerSettings};
use crate::store::rate_limit::Rate;
use crate::validator::encoding::is_guid;
use crate::validator::identity::name::is_cut_short;
use crate::validator::policy::app::AppRules;
use crate::validator::token::trust::IssuerRealm;

pub(crate) const SCHEMA: Schema = Schema {
    heading: "[[app]]",
    keys: &[
        "id",
        "name",
        "rate",
        "concurrency",
        "issuers",
        "users",
        "groups",
        "providers",
        "app_only",
        "max_users",
        "enforce",
        "allow",
    ],
};
pub(crate) const DEFAULTS: Schema = Schema { heading: "[app_defaults]", keys: &["rate", "concurrency", "max_users"] };

/// The highest `max_users`. Each user that is remembered takes about 50 bytes.
const MAX_USERS: u32 = 500_000;

/// Every `[[app]]`.
#[derive(Default)]
pub(crate) struct AppEntries {
    pub(crate) rules: HashMap<Box<str>, AppRules>,
    pub(crate) limits: AppLimitSettings,
}

pub(crate) fn read(root: &Table<'_>, app_ids: &AppIdReader, sites: &Sites, issuers: &[IssuerSettings]) -> AppEntries {
    let known_issuers = KnownIssuers::new(sites, issuers);
    let mut apps = AppEntries::default();
    if let Some(table) = root.table("app_defaults", &DEFAULTS) {
        apps.limits.defaults = limits(&table, root, AppLimits::default());
    }
    let mut offsets = HashMap::default();
    for table in root.tables("app", &SCHEMA) {
        table.require("id", "\"c3ab8885-458f-4864-8804-1608145e2ac4\"");
        let id = table.value("id", |raw| app_ids.parse(raw));
        let limits = limits(&table, root, apps.limits.defaults);
        let users = allowed_users(&table);
        let groups = groups(&table);
        let app = AppRules {
            name: table.value("name", value::word).map(Into::into),
            issuers: table.many("issuers", |raw| known_issuers.parse(raw)).map(values),
            providers: table.many("providers", provider).map(values),
            app_only: table.flag("app_only").unwrap_or(users.is_none() && groups.is_none()),
            users,
            groups,
            allow: allow::read(&table, sites),
            enforce: enforce(&table),
        };
        let Some(id) = id else { continue };
        if let Some(first) = offsets.insert(id.clone(), table.start) {
            let cause = format!("app {id} is already defined on line {}", root.report.line(first));
            table.error("id", cause, "merge the two entries");
        }
        // A mistyped id would leave the app that was meant without its limits.
        let is_listed = is_listed_by_an_issuer(issuers, &id);
        let is_client = app_ids.is_open_id_client(&id);
        let is_misspelt = !(is_listed && is_client) && warn_if_misspelt_guid(root.report, &id, table.offset_of("id"));
        let may_be_a_name = !is_listed && !is_client && !is_misspelt && !is_guid(&id) && app.name.is_none();
        if !issuers.is_empty() && !issuers.iter().any(|issuer| issuer.rules.vouches_for(&id)) {
            let cause = format!("no issuer may vouch for app {id}, so this entry applies to no token");
            table.warn("id", cause, "correct the id, or add it to an issuer's `apps`");
        } else if may_be_a_name && !issuers.is_empty() && !is_cut_short(&id) {
            warn_of_no_guid(root.report, &id, table.offset_of("id"));
        }
        if limits != AppLimits::default() {
            apps.limits.listed.insert(id.as_str().into(), limits);
        }
        apps.rules.insert(id.into(), app);
    }
    apps
}

/// Reads the limits on an app's load. Each that is not set has its default.
fn limits(table: &Table<'_>, root: &Table<'_>, defaults: AppLimits) -> AppLimits {
    AppLimits {
        rate: table.value("rate", quantity::rate).or(defaults.rate),
        concurrency: concurrency(table, root).or(defaults.concurrency),
        max_users: table.value("max_users", max_users).or(defaults.max_users),
    }
}

fn max_users(raw: &str) -> Result<Rate, InvalidValue> {
    let remedy = format!("write a count from 1 to {MAX_USERS} and a time, such as \"200/h\"");
    let rate = quantity::rate(raw).ok().filter(|rate| rate.count.get() <= MAX_USERS);
    rate.ok_or_else(|| InvalidValue::new("is no number of users in a time", remedy))
}

fn enforce(table: &Table<'_>) -> bool {
    let is_enforced = table.flag("enforce").unwrap_or(true);
    if !is_enforced {
        let cause = "this app is in a trial: what its own rules refuse is logged and forwarded";
        table.warn("enforce", cause, "remove `enforce = false` when the trial is done");
    }
    is_enforced
}

/// The issuers that an app's `issuers` may name.
struct KnownIssuers<'a> {
    realms_by_id: HashMap<&'a str, Vec<&'a IssuerRealm>>,
    site_realms: HashSet<&'a str>,
}

impl<'a> KnownIssuers<'a> {
    fn new(sites: &'a Sites, issuers: &'a [IssuerSettings]) -> Self {
        let mut realms_by_id = HashMap::<_, Vec<_>>::default();
        for issuer in issuers {
            realms_by_id.entry(issuer.rules.id.as_str()).or_default().push(&issuer.rules.realm);
        }
        Self { realms_by_id, site_realms: sites.sites.iter().map(|site| site.settings.rules.realm.as_str()).collect() }
    }

    /// Reads the name of a known issuer, and returns it as `id` or `id@realm`.
    fn parse(&self, raw: &str) -> Result<Box<str>, InvalidValue> {
        let (id, realm) = qualified_id(raw)?;
        let has_realm = |configured: &&IssuerRealm| match (&realm, configured) {
            (IssuerRealm::Named(asked), IssuerRealm::Named(configured)) => asked == configured,
            (IssuerRealm::Named(asked), _) => self.site_realms.contains(asked.as_str()),
            _ => true,
        };
        if !self.realms_by_id.get(id.as_str()).is_some_and(|realms| realms.iter().any(has_realm)) {
            return Err(InvalidValue::new("is an unknown issuer", "write the `id` of an [[issuer]]"));
        }
        match realm {
            IssuerRealm::Named(realm) => Ok(format!("{id}@{realm}").into()),
            IssuerRealm::OfSite | IssuerRealm::Star => Ok(id.into()),
        }
    }
}

/// Reads an identity provider as a token's `nii` names it.
fn provider(raw: &str) -> Result<String, InvalidValue> {
    let nii = value::word(raw)?;
    let is_short = matches!(&*nii.to_ascii_lowercase(), "windows" | "forms" | "trusted");
    if is_short || nii.contains('*') {
        let remedy = "write it in full, such as \"urn:office:idp:activedirectory\"";
        return Err(InvalidValue::new("matches no token's `nii`", remedy));
    }
    Ok(nii)
}
