//! What one load of the configuration says about the gateway. It holds no cache and no connection.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::fixed_headers::FixedHeaders;
use crate::directory::lookup::LookupSettings;
use crate::keys::fetch::{KeySet, SourceSettings};
use crate::net::tls::ServerTls;
use crate::signing::signer::Signer;
use crate::store::rate_limit::Rate;
use crate::upstream::kerberos::tickets::KerberosSettings;
use crate::upstream::settings::{BackendSettings, PoolSettings};
use crate::validator::decision::Gate;
use crate::validator::host::Host;
use crate::validator::policy::rules::{Rules, SiteRules};
use crate::validator::token::trust::{Issuer, IssuerRules, TrustStore, TrustedKey};

/// The gateway's settings.
pub(crate) struct GatewaySettings {
    pub(crate) rules: Arc<Rules>,
    /// In the order of their `SiteId`s.
    pub(crate) sites: Vec<SiteSettings>,
    pub(crate) issuers: Vec<IssuerSettings>,
    pub(crate) app_limits: AppLimitSettings,
    /// For each host's `client_ca`, which a reload must change in the same step as the sites.
    pub(crate) tls: Arc<ServerTls>,
    pub(crate) forward_auth: Option<ForwardAuthStyle>,
    /// Each is present if a site uses it.
    pub(crate) lookup: Option<LookupSettings>,
    pub(crate) kerberos: Option<KerberosSettings>,
}

/// One `[[site]]`.
pub(crate) struct SiteSettings {
    pub(crate) rules: Arc<SiteRules>,
    pub(crate) backends: Vec<BackendSettings>,
    /// The routes' own backends, each with the route's name, in the order in which the routes number them.
    pub(crate) route_backends: Vec<(String, Vec<BackendSettings>)>,
    pub(crate) pool: PoolSettings,
    pub(crate) forwarding: SiteForwarding,
    /// For the assertion and the minted token.
    pub(crate) signer: Option<Arc<Signer>>,
    /// How many requests may be at its backends at once, and how long another waits for that.
    pub(crate) concurrency: Option<usize>,
    pub(crate) queue_timeout: Duration,
}

/// What a site changes in the requests that it forwards, and in their responses.
#[derive(Clone)]
pub(crate) struct SiteForwarding {
    pub(crate) affinity: Option<AffinityKind>,
    /// The `Host` that the backend gets, in place of the client's.
    pub(crate) backend_host: Option<String>,
    /// The backend's service principal name, if it is not the usual one.
    pub(crate) kerberos_spn: Option<String>,
    pub(crate) request_headers: FixedHeaders,
    pub(crate) response_headers: FixedHeaders,
}

impl SiteForwarding {
    /// The backend's service principal name (SPN) for a request to this host.
    pub(crate) fn spn<'a>(&'a self, host: &[u8]) -> Cow<'a, str> {
        self.kerberos_spn.as_deref().map(Into::into).unwrap_or_else(|| {
            let host = Host::parse_bytes(self.backend_host.as_ref().map_or(host, String::as_bytes));
            ["HTTP/", host.as_ref().map_or("", |host| &host.name)].concat().into()
        })
    }
}

/// What keeps a client with one backend.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum AffinityKind {
    Cookie,
    /// Its address.
    Client,
    /// Its token's user, or else the app.
    User,
}

/// The limits on one app's load.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct AppLimits {
    pub(crate) rate: Option<Rate>,
    pub(crate) concurrency: Option<usize>,
    /// How many different users it may name in a time.
    pub(crate) max_users: Option<Rate>,
}

/// The limits of every app.
#[derive(Default)]
pub(crate) struct AppLimitSettings {
    /// Those of each `[[app]]` that has any, with the defaults filled in.
    pub(crate) listed: HashMap<Box<str>, AppLimits>,
    /// `[app_defaults]`.
    pub(crate) defaults: AppLimits,
}

/// One `[[issuer]]`.
pub(crate) struct IssuerSettings {
    pub(crate) rules: Arc<IssuerRules>,
    /// Those from files.
    pub(crate) keys: Vec<Arc<TrustedKey>>,
    /// Where it publishes more.
    pub(crate) source: Option<SourceSettings>,
}

/// How a proxy in front describes the request that it asks about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ForwardAuthStyle {
    Traefik,
    Nginx,
    Envoy,
}

impl GatewaySettings {
    /// The decision for these settings. `fetched` gives the published keys of the issuer at an index, if there are any.
    pub(crate) fn gate(&self, fetched: impl FnMut(usize) -> Option<Arc<KeySet>>) -> Gate {
        Gate::new(self.rules.clone(), TrustStore::new(self.issuers_with_keys(fetched)))
    }

    /// Like `gate`, for one that replaces `previous` and may inherit its cached signatures.
    pub(super) fn gate_after(&self, previous: &Gate, fetched: impl FnMut(usize) -> Option<Arc<KeySet>>) -> Gate {
        Gate::new(self.rules.clone(), TrustStore::succeeding(previous.trust(), self.issuers_with_keys(fetched)))
    }

    fn issuers_with_keys(&self, mut fetched: impl FnMut(usize) -> Option<Arc<KeySet>>) -> Vec<Issuer> {
        self.issuers.iter().enumerate().map(|(index, issuer)| issuer.with_keys(fetched(index))).collect()
    }
}

impl IssuerSettings {
    fn with_keys(&self, fetched: Option<Arc<KeySet>>) -> Issuer {
        let configured_iss = self.rules.open_id.as_ref().and_then(|open_id| open_id.iss.clone());
        Issuer {
            rules: self.rules.clone(),
            keys: self.keys.iter().chain(fetched.iter().flat_map(|fetched| &fetched.keys)).cloned().collect(),
            unfetched: self.source.is_some() && fetched.is_none(),
            iss: configured_iss.or_else(|| fetched?.iss.clone()),
        }
    }
}
