//! What a token merely claims, read as leniently as any server behind us might read it.
//! It serves logs and the blocks of a trial run, and can never let a request in.

mod lenient;

use foldhash::HashSet;
use percent_encoding::percent_decode_str;

use self::lenient::LenientObject;
use super::access_token::APP_CLAIMS;
use super::actor::fingerprint;
use super::trust::TrustStore;
use crate::validator::encoding::base64url;
use crate::validator::identity::name::{guid, trim};
use crate::validator::identity::user::UserClaim;
use crate::validator::pki::certificate::Thumbprint;

const ACTOR_CLAIMS: [&str; 2] = ["actortoken", "actort"];
const KEY_NAMES: [&str; 2] = ["x5t", "kid"];
/// The protocol has one level. Each is a quarter smaller than the last, so the work is a few passes.
const MAX_DEPTH: usize = 8;
/// The bytes of an ES256 or EdDSA signature, the shortest that a trusted key can make.
const MIN_SIGNATURE: usize = 64;

/// The claims that may name an app or a user, with those that issuers configure.
pub(crate) struct ClaimNames {
    /// The likeliest first. `nameid` is not among them, since it names an app only in some shapes.
    apps: Vec<String>,
    users: Vec<String>,
}

impl ClaimNames {
    pub(crate) fn of(trust: &TrustStore) -> Self {
        let providers = || trust.issuers().iter().filter_map(|issuer| issuer.rules.open_id.as_ref());
        let app_claims = providers().filter_map(|provider| provider.app_claim.as_deref());
        let user_claims = providers().map(|provider| provider.user_claim.as_str());
        Self {
            // `actor` comes last: it is the app in an S2S token, and a person in one of GitHub Actions.
            apps: distinct(APP_CLAIMS.into_iter().chain(app_claims).chain(["actor"])),
            users: distinct(UserClaim::NAMES.map(UserClaim::name).into_iter().chain(user_claims)),
        }
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut seen = HashSet::default();
    names.filter(|name| seen.insert(*name)).map(Into::into).collect()
}

/// The names that a token claims. Every value of each kind is kept, since a repeated claim may be read either way.
#[derive(Default, Debug)]
pub(crate) struct UnverifiedClaims {
    pub(crate) apps: Vec<String>,
    pub(crate) users: Vec<String>,
    /// Each claim that names the user, and `nii`, with its first value. Only the likeliest reading has them.
    pub(crate) names: Vec<(String, String)>,
    pub(crate) issuers: Vec<String>,
    pub(crate) keys: Vec<Thumbprint>,
    pub(crate) fingerprints: Vec<String>,
    /// Each signature, after a text that it might cover.
    pub(crate) signatures: Vec<(String, Vec<u8>)>,
}

impl UnverifiedClaims {
    /// Takes the likeliest reading, for the log.
    pub(crate) fn read(token: &str, names: &ClaimNames) -> Self {
        let mut claimed = Self::default();
        claimed.add_likely(token, names, 0);
        claimed
    }

    /// Takes every reading of whatever looks like a token anywhere in an `Authorization` value, for blocks.
    pub(crate) fn read_header(value: &str, names: &ClaimNames) -> Self {
        let mut claimed = Self::default();
        let value = percent_decode_str(value).decode_utf8_lossy();
        let words = value.split([' ', '\t', ',', ';', '"', '\'']).filter(|word| word.len() < value.len());
        for word in words.chain([&*value]).filter(|word| word.contains('.')) {
            claimed.add_possible(word, names, 0);
            // `{"` in base64, after a prefix such as `token=`.
            if let Some(start @ 1..) = word.split('.').next().and_then(|first| first.find("eyJ")) {
                claimed.add_possible(&word[start..], names, 0);
            }
        }
        claimed.signatures.sort();
        claimed.signatures.dedup();
        claimed
    }

    fn add_likely(&mut self, token: &str, names: &ClaimNames, depth: usize) {
        let mut parts = token.split('.').map(lenient::base64);
        let Some(header) = parts.next() else { return };
        let Some(payload) = parts.next() else { return };
        let claims = LenientObject::read(&payload);
        let actor = claims.values(&ACTOR_CLAIMS).next();
        let mut apps: Vec<_> = claims.values(&names.apps).collect();
        if actor.is_some() || !apps.is_empty() {
            self.users.extend(claims.values(&names.users).map(|user| trim(user).into()));
            for claim in names.users.iter().map(String::as_str).chain([UserClaim::Nii.name()]) {
                let is_new = self.names.iter().all(|(known, _)| known != claim);
                let value = claims.values(&[claim]).next().filter(|_| is_new).map(|value| trim(value).to_string());
                self.names.extend(value.map(|value| (claim.into(), value)));
            }
        } else {
            apps.extend(claims.values(&["nameid"]));
        }
        self.apps.extend(apps.into_iter().map(id));
        match actor {
            Some(actor) if depth < MAX_DEPTH => self.add_likely(actor, names, depth + 1),
            Some(_) => {}
            None => {
                self.issuers.extend(claims.values(&["iss"]).map(id));
                self.keys.extend(LenientObject::read(&header).values(&KEY_NAMES).filter_map(thumbprint));
                self.fingerprints.push(fingerprint(&canonical(&header, &payload)));
            }
        }
    }

    /// Assumes no shape, so that a claim added as a decoy hides no other.
    fn add_possible(&mut self, token: &str, names: &ClaimNames, depth: usize) {
        let mut parts = token.trim().split('.').filter(|part| !part.is_empty());
        let encoded_header = parts.next().unwrap_or("");
        let encoded_payload = parts.next().unwrap_or("");
        let header = lenient::base64(encoded_header);
        let payload = lenient::base64(encoded_payload);
        let signature = lenient::base64(parts.next().unwrap_or(""));
        for members in [&header, &payload].map(|json| LenientObject::read(json)) {
            let is_wrapper = members.values(&ACTOR_CLAIMS).next().is_some();
            // A wrapper's issuer is its app.
            let apps = members.values(&names.apps).chain(members.values(if is_wrapper {
                &["nameid", "iss"]
            } else {
                &["nameid"]
            }));
            self.apps.extend(apps.flat_map(|app| [id(app), guid(app), trim(app).to_ascii_lowercase()]));
            self.users.extend(members.values(&names.users).map(|user| trim(user).into()));
            self.keys.extend(members.values(&KEY_NAMES).filter_map(thumbprint));
            for actor in members.values(&ACTOR_CLAIMS).filter(|_| depth < MAX_DEPTH) {
                self.add_possible(&percent_decode_str(actor).decode_utf8_lossy(), names, depth + 1);
            }
        }
        if payload.contains(&b'{') {
            let message = canonical(&header, &payload);
            self.fingerprints.push(fingerprint(&message));
            if signature.len() >= MIN_SIGNATURE {
                self.signatures
                    .extend([(format!("{encoded_header}.{encoded_payload}"), signature.clone()), (message, signature)]);
            }
        }
    }
}

/// Encodes the signed parts again, so that padding gives a token no second fingerprint.
fn canonical(header: &[u8], payload: &[u8]) -> String {
    format!("{}.{}", base64url(header), base64url(payload))
}

fn id(name: &str) -> String {
    trim(name.split('@').next().unwrap_or_default()).to_ascii_lowercase()
}

fn thumbprint(name: &str) -> Option<Thumbprint> {
    let as_x5t = || Thumbprint::from_x5t(&base64url(lenient::base64(&percent_decode_str(name).decode_utf8_lossy())));
    Thumbprint::from_pasted(name).or_else(as_x5t)
}
