//! Tables of requests, each with the verdict of the whole decision.

mod paths;
mod routes;

use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue};

use super::{Gate, Verdict};
use crate::library::signature_cache::LruSignatureCache;
use crate::validator::check_log::NoCheckLog;
use crate::validator::host::{HostMap, HostPattern};
use crate::validator::identity::name::SHAREPOINT;
use crate::validator::policy::route::{Access, RouteConstraints, RouteSpec};
use crate::validator::policy::route_table::Routes;
use crate::validator::policy::rules::{DEFAULT_CLOCK_SKEW, IdentityModes, Rules, SiteRules};
use crate::validator::request::client::{Networks, Peer, PeerInfo, Proxies};
use crate::validator::request::limits::SizeLimits;
use crate::validator::request::path::RequestPath;
use crate::validator::request::raw::{ClientCa, RawRequest};
use crate::validator::token::test_tokens::{HOST, ISSUER, ISSUER_KEY, NOW, REALM, app_token};
use crate::validator::token::trust::{Apps, Issuer, IssuerRealm, IssuerRules, TrustStore, TrustedKey};

const OK: &str = "permit";
const PASS: &str = "pass";
const BAD: &str = "400 bad_request";
const NO_TOKEN: &str = "401 no_token";
const PATH: &str = "403 path_not_allowed";
const METHOD: &str = "403 method_not_allowed";
const NETWORK: &str = "403 network_not_allowed";
const NOT_APP: &str = "403 app_not_allowed";
const NOT_USER: &str = "403 user_not_allowed";
const SCOPE: &str = "403 scope_missing";

/// The one proxy that every test's gate trusts.
const PROXY: &str = "127.0.0.9";

/// A gate with one SharePoint site, and one issuer that vouches for any app.
struct TestGate {
    gate: Gate,
    cache: LruSignatureCache,
}

impl TestGate {
    fn new(routes: impl IntoIterator<Item = RouteSpec>) -> Self {
        let site = SiteRules {
            lookup: false,
            label: HOST.into(),
            principal: SHAREPOINT.into(),
            realm: REALM.into(),
            routes: Routes::new(routes.into_iter().collect()),
            cors: None,
            identity: IdentityModes::default(),
            aliases: Vec::new(),
            enforce: true,
        };
        let mut hosts = HostMap::default();
        hosts.insert(&HostPattern::parse(HOST).unwrap(), 0);
        let rules = Rules {
            sites: vec![Arc::new(site)],
            hosts,
            apps: Default::default(),
            file_blocks: Arc::default(),
            sizes: SizeLimits::default(),
            clock_skew: DEFAULT_CLOCK_SKEW,
            proxies: Proxies { trusted: networks(&format!("{PROXY}/32")), ..Proxies::default() },
        };
        Self { gate: Gate::new(Arc::new(rules), TrustStore::new(vec![issuer()])), cache: LruSignatureCache::new() }
    }

    fn verdict(&self, request: &TestRequest) -> String {
        self.verdict_from("127.0.0.1", request)
    }

    fn verdict_from(&self, peer: &str, request: &TestRequest) -> String {
        let raw = RawRequest {
            method: request.method,
            target: request.target.as_bytes(),
            host: Some(HOST.as_bytes()),
            headers: &request.headers,
            peer_info: PeerInfo::plain(Peer::Ip(peer.parse().unwrap())),
            client_ca: ClientCa::default(),
        };
        let describe = |verdict| match verdict {
            Verdict::Permit(_) => OK.to_string(),
            Verdict::Pass(_) => PASS.to_string(),
            Verdict::Reject(rejection) => format!("{} {}", rejection.status(), rejection.reason().code()),
        };
        let decide = || describe(self.gate.decide(&raw, NOW, &self.cache, &mut NoCheckLog).verdict);
        let first = decide();
        assert_eq!(decide(), first, "the verdict on {} changes once its signature is cached", request.target);
        first
    }
}

fn issuer() -> Issuer {
    let rules = IssuerRules {
        id: ISSUER.into(),
        name: None,
        realm: IssuerRealm::OfSite,
        open_id: None,
        apps: Apps::Any,
        users: None,
        sites: None,
        max_lifetime: None,
        signs_users: false,
    };
    let key = TrustedKey::from_certificate(&ISSUER_KEY.certificate).unwrap();
    Issuer { rules: Arc::new(rules), keys: vec![Arc::new(key)], iss: None, unfetched: false }
}

fn networks(network: &str) -> Networks {
    Networks { nets: vec![network.parse().unwrap()], unix: false }
}

/// A route that sets only `access`.
fn route(path: &str, access: Access) -> RouteSpec {
    RouteSpec { access: Some(access), ..constrained(path, RouteConstraints::default()) }
}

/// A route that sets only allow-lists.
fn constrained(path: &str, constraints: RouteConstraints) -> RouteSpec {
    RouteSpec { name: path.into(), path: RequestPath::parse(path.as_bytes()).unwrap(), access: None, constraints }
}

struct TestRequest {
    method: &'static str,
    target: String,
    headers: HeaderMap,
}

fn request(method: &'static str, target: &str) -> TestRequest {
    TestRequest { method, target: target.into(), headers: HeaderMap::new() }
}

fn get(target: &str) -> TestRequest {
    request("GET", target)
}

impl TestRequest {
    fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.append(name.parse::<HeaderName>().unwrap(), HeaderValue::from_bytes(value.as_bytes()).unwrap());
        self
    }

    fn bearer(self, token: &str) -> Self {
        self.header("Authorization", &format!("Bearer {token}"))
    }
}

/// Checks each path's verdict for an app's token, and for no token.
#[track_caller]
fn assert_paths(gate: &TestGate, table: &[(&str, &str, &str)]) {
    let token = app_token();
    for (path, with_token, without_token) in table {
        assert_eq!(gate.verdict(&get(path).bearer(&token)), *with_token, "{path}");
        assert_eq!(gate.verdict(&get(path)), *without_token, "{path} without a token");
    }
}
