//! A site with its issuers and a signature cache, against which unit tests verify tokens.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::actor::{NoCache, SignatureCache, SignedActor};
use super::error::TokenError;
use super::test_tokens::{HOST, ISSUER, ISSUER_KEY, NOW, REALM, TestKey};
use super::trust::{Apps, ExpectedAudience, Issuer, IssuerRealm, IssuerRules, TrustStore, TrustedKey};
use super::verify::{VerifiedIdentity, Verifier};
use crate::validator::check_log::NoCheckLog;
use crate::validator::host::{Host, HostMap, HostPattern};
use crate::validator::identity::name::SHAREPOINT;
use crate::validator::rejection::Rejection;

pub(super) const OK: &str = "200";
pub(super) const MALFORMED: &str = "401 malformed_token";

/// The rules of an S2S issuer that may vouch for any app at any site.
pub(super) fn rules(id: &str) -> IssuerRules {
    IssuerRules {
        id: id.into(),
        name: None,
        realm: IssuerRealm::OfSite,
        open_id: None,
        apps: Apps::Any,
        users: None,
        sites: None,
        max_lifetime: None,
        signs_users: false,
    }
}

pub(super) fn issuer(rules: IssuerRules, keys: &[&TestKey]) -> Issuer {
    let keys = keys.iter().map(|key| Arc::new(TrustedKey::from_certificate(&key.certificate).unwrap()));
    Issuer { rules: Arc::new(rules), keys: keys.collect(), iss: None, unfetched: false }
}

/// Gives each pattern a site of its own.
pub(super) fn hosts(patterns: &[&str]) -> HostMap {
    let mut map = HostMap::default();
    for (index, pattern) in patterns.iter().enumerate() {
        map.insert(&HostPattern::parse(pattern).unwrap(), index);
    }
    map
}

#[derive(Default)]
struct MapCache(Mutex<HashMap<String, Arc<SignedActor>>>);

impl SignatureCache for MapCache {
    fn get(&self, token: &str) -> Option<Arc<SignedActor>> {
        self.0.lock().unwrap().get(token).cloned()
    }

    fn put(&self, token: &str, actor: &Arc<SignedActor>) {
        self.0.lock().unwrap().insert(token.into(), actor.clone());
    }
}

pub(crate) struct TestSite {
    pub(super) hosts: HostMap,
    /// The host that tokens are presented to.
    pub(super) host: &'static str,
    pub(super) now: i64,
    pub(super) clock_skew: i64,
    trust: TrustStore,
    cache: MapCache,
}

impl Default for TestSite {
    fn default() -> Self {
        Self::trusting(vec![issuer(rules(ISSUER), &[&ISSUER_KEY])])
    }
}

impl TestSite {
    pub(super) fn trusting(issuers: Vec<Issuer>) -> Self {
        let trust = TrustStore::new(issuers);
        Self { hosts: hosts(&[HOST]), host: HOST, now: NOW, clock_skew: 300, trust, cache: MapCache::default() }
    }

    /// Returns `OK` or such as "401 expired", which must be the same without the cache, filling it, and from it.
    #[track_caller]
    pub(super) fn verdict(&self, token: &str) -> String {
        let uncached = verdict_of(self.verify(token));
        for _ in 0..2 {
            assert_eq!(verdict_of(self.verify_with(token, &self.cache)), uncached, "the cache changed the verdict");
        }
        uncached
    }

    pub(super) fn verify(&self, token: &str) -> Result<VerifiedIdentity, TokenError> {
        self.verify_with(token, &NoCache)
    }

    pub(super) fn challenge(&self) -> String {
        self.with_audience(|site| super::challenge::write(&self.trust, &site))
    }

    pub(crate) fn verify_with(&self, token: &str, cache: &impl SignatureCache) -> Result<VerifiedIdentity, TokenError> {
        self.with_audience(|site| {
            let verifier = Verifier {
                trust: &self.trust,
                site,
                cache,
                now: self.now,
                clock_skew: self.clock_skew,
                app_accepts: &|_, _| true,
            };
            verifier.verify(token, &mut None, &mut NoCheckLog)
        })
    }

    fn with_audience<T>(&self, work: impl FnOnce(ExpectedAudience<'_>) -> T) -> T {
        let matched = self.hosts.find(&Host::parse(self.host).unwrap()).unwrap();
        work(ExpectedAudience { principal: SHAREPOINT, realm: REALM, matched_host: &matched })
    }
}

fn verdict_of(outcome: Result<VerifiedIdentity, TokenError>) -> String {
    let Err(error) = outcome else { return OK.into() };
    let rejection = Rejection::Token(error);
    format!("{} {}", rejection.status(), rejection.reason().code())
}
