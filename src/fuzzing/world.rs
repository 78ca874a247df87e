//! The keys and the gate that the targets share. Keys are new in each process, so inputs hold placeholders for
//! whatever depends on one, and a saved input does the same in the next run.

use std::sync::{Arc, LazyLock};

use http::{HeaderMap, HeaderValue};

use super::support::assert_printable;
use crate::signing::signer::Signer;
use crate::validator::check_log::LoggedCheck;
use crate::validator::decision::{AnonymousAccess, Decision, Gate, Verdict};
use crate::validator::encoding::base64url;
use crate::validator::error_response::ErrorResponse;
use crate::validator::host::{HostMap, HostPattern};
use crate::validator::identity::user::UserClaim;
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::PrivateKey;
use crate::validator::policy::block::BlockLists;
use crate::validator::policy::route::{Access, RouteSpec};
use crate::validator::policy::route_table::Routes;
use crate::validator::policy::rules::{Rules, SiteRules};
use crate::validator::request::client::{Peer, PeerInfo};
use crate::validator::request::path::RequestPath;
use crate::validator::request::raw::RawRequest;
use crate::validator::token::actor::SignatureCache;
use crate::validator::token::trust::{Apps, Issuer, IssuerRealm, IssuerRules, OpenId, TrustStore, TrustedKey};

pub(super) const NOW: i64 = 1_800_000_000;
pub(super) const HOST: &str = "sp.test";
/// A site with `enforce = false`.
pub(super) const TRIAL_HOST: &str = "trial.test";

pub(super) static TRUSTED: LazyLock<Arc<Signer>> = LazyLock::new(signer);
pub(super) static STRANGER: LazyLock<Arc<Signer>> = LazyLock::new(signer);
pub(super) static GATE: LazyLock<Gate> = LazyLock::new(gate);

fn signer() -> Arc<Signer> {
    let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap();
    let certificate = rcgen::CertificateParams::default().self_signed(&pair).unwrap();
    Arc::new(Signer {
        name: "signer".into(),
        key: PrivateKey::from_der(&pair.serialize_der()).unwrap(),
        certificate: Certificate::parse(certificate.der()).unwrap(),
        publish: Vec::new(),
        issuer: "issuer".into(),
        app: "app".into(),
    })
}

pub(super) fn trusted_keys() -> Vec<Arc<TrustedKey>> {
    vec![Arc::new(TrustedKey::from_certificate(&TRUSTED.certificate).unwrap())]
}

pub(super) fn hosts(names: &[&str]) -> HostMap {
    let mut hosts = HostMap::default();
    names.iter().enumerate().for_each(|(owner, name)| hosts.insert(&HostPattern::parse(name).unwrap(), owner));
    hosts
}

fn gate() -> Gate {
    let routes = [("/public", Access::Public), ("/public/closed", Access::Deny), ("/files", Access::Token)];
    let route = |(path, access): (&str, _)| RouteSpec {
        name: path.into(),
        path: RequestPath::parse(path.as_bytes()).unwrap(),
        access: Some(access),
        constraints: Default::default(),
    };
    let site = |label: &str, enforce| SiteRules {
        lookup: false,
        label: label.into(),
        principal: "sp".into(),
        realm: "realm".into(),
        routes: Routes::new(routes.map(route).into()),
        identity: Default::default(),
        aliases: Vec::new(),
        cors: None,
        enforce,
    };
    let mut blocks = BlockLists::default();
    blocks.apps.insert("bad".into());
    blocks.users.add("eve@a.test");
    let rules = Rules {
        sites: vec![Arc::new(site(HOST, true)), Arc::new(site(TRIAL_HOST, false))],
        hosts: hosts(&[HOST, TRIAL_HOST]),
        apps: Default::default(),
        file_blocks: Arc::new(blocks),
        sizes: Default::default(),
        clock_skew: 300,
        proxies: Default::default(),
    };
    let issuer = |id: &str, open_id: Option<OpenId>| Issuer {
        iss: open_id.as_ref().map(|_| "https://idp.test".into()),
        keys: trusted_keys(),
        unfetched: false,
        rules: Arc::new(IssuerRules {
            id: id.into(),
            name: None,
            realm: IssuerRealm::OfSite,
            open_id,
            apps: Apps::Any,
            users: None,
            sites: None,
            max_lifetime: Some(86_400),
            signs_users: true,
        }),
    };
    let open_id = OpenId {
        iss: None,
        audiences: vec!["api".into()],
        app_claim: None,
        daemons: ["daemon".into()].into_iter().collect(),
        user_claim: "upn".into(),
        user_as: UserClaim::Upn,
        nii: None,
        groups_claim: Some("groups".into()),
        claims: Vec::new(),
    };
    Gate::new(Arc::new(rules), TrustStore::new(vec![issuer("issuer", None), issuer("idp", Some(open_id))]))
}

/// Encodes any text, so that the fuzzer also gets malformed JSON behind a good signature.
pub(super) fn message(header: &str, claims: &str) -> String {
    format!("{}.{}", base64url(header.replace("$X5T", &TRUSTED.certificate.thumbprint.x5t())), base64url(claims))
}

pub(super) fn sign(signer: &Signer, header: &str, claims: &str) -> String {
    let message = message(header, claims);
    format!("{message}.{}", base64url(signer.key.sign(message.as_bytes()).unwrap()))
}

/// Leaves out each header that HTTP cannot carry.
pub(super) fn headers(all: &[(&'static str, &[u8])]) -> HeaderMap {
    let sendable = all.iter().filter(|(_, value)| !value.is_empty());
    sendable.filter_map(|(name, value)| Some((name.parse().ok()?, HeaderValue::from_bytes(value).ok()?))).collect()
}

/// The real decision. Whatever it shows to a person or writes in a header must be fit for that.
pub(super) fn decide(host: &[u8], target: &[u8], headers: &HeaderMap, cache: &impl SignatureCache) -> Decision {
    let peer_info = PeerInfo::plain(Peer::Ip([192, 0, 2, 1].into()));
    let request =
        RawRequest { method: "GET", target, host: Some(host), headers, peer_info, client_ca: Default::default() };
    let mut checks: Vec<LoggedCheck> = Vec::new();
    let decision = GATE.decide(&request, NOW, cache, &mut checks);
    for LoggedCheck { detail, .. } in &checks {
        assert_printable(&detail.found);
        assert_printable(&detail.expected);
    }
    let rejection = match &decision.verdict {
        Verdict::Reject(rejection) => Some(rejection),
        Verdict::Pass(pass) => match pass.kind() {
            AnonymousAccess::Trial(observed) => observed.as_ref(),
            _ => None,
        },
        Verdict::Permit(_) => None,
    };
    if let Some(rejection) = rejection {
        assert_printable(&rejection.hint());
        let response = ErrorResponse::new(rejection, decision.context.challenge.as_deref(), Some("sp"), "id");
        response.headers.iter().for_each(|(_, value)| assert_printable(value));
    }
    decision
}
