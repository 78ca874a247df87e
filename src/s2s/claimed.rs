//! What a token merely claims, read as leniently as any server behind us might read it.
//! It serves logs and the blocks of a trial run, and can never let a request in.

use std::fmt;

use serde::Deserializer;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

use super::actor::fingerprint;
use super::user::UserClaim;
use crate::jose::certificate::Thumbprint;
use crate::jose::encoding::{base64url, from_any_base64};

/// Every value of each kind, since a repeated claim may be read either way.
#[derive(Default, Debug)]
pub struct Claimed {
    pub apps: Vec<String>,
    pub users: Vec<String>,
    pub issuers: Vec<String>,
    pub keys: Vec<Thumbprint>,
    pub fingerprints: Vec<String>,
}

impl Claimed {
    /// `user_claims` names more claims that hold a user.
    pub fn read(token: &str, user_claims: &[String]) -> Self {
        let mut claimed = Self::default();
        claimed.add(token, user_claims, 0);
        claimed
    }

    /// Reads whatever looks like a token anywhere in an `Authorization` value.
    pub fn read_header(value: &str, user_claims: &[String]) -> Self {
        let mut claimed = Self::default();
        let words = value.split([' ', '\t', ',', '"']).filter(|word| word.len() < value.len());
        words.chain([value]).for_each(|word| claimed.add(word, user_claims, 0));
        claimed
    }

    fn add(&mut self, token: &str, user_claims: &[String], depth: usize) {
        let mut parts = token.trim_matches(['"', ' ']).split('.').map(from_any_base64);
        let (Some(Some(header)), Some(Some(payload))) = (parts.next(), parts.next()) else {
            return;
        };
        let (head, claims) = (members(&header), members(&payload));
        let actors: Vec<_> = values(&claims, &["actortoken", "actort"]).collect();
        let names = UserClaim::NAMES.map(UserClaim::name);
        let mut apps: Vec<_> = values(&claims, &["actor", "appid", "azp", "client_id"]).collect();
        if !actors.is_empty() || !apps.is_empty() {
            let more: Vec<_> = user_claims.iter().map(String::as_str).collect();
            let users = values(&claims, &names).chain(values(&claims, &more));
            self.users.extend(users.map(|user| user.trim().to_string()));
        }
        if actors.is_empty() {
            if apps.is_empty() {
                apps.extend(values(&claims, &["nameid"]));
            }
            self.issuers.extend(values(&claims, &["iss"]).map(id));
            let key_names = values(&head, &["x5t", "kid"]);
            self.keys.extend(key_names.filter_map(Thumbprint::from_pasted));
            // Encoded again, so that padding gives a token no second fingerprint.
            let message = format!("{}.{}", base64url(&header), base64url(&payload));
            self.fingerprints.push(fingerprint(&message));
        }
        self.apps.extend(apps.into_iter().map(id));
        // Each level is a quarter smaller than the last, so this bounds the work at a few passes.
        for actor in actors.into_iter().filter(|_| depth < 3) {
            self.add(actor, user_claims, depth + 1);
        }
    }
}

fn id(name: &str) -> String {
    name.split('@').next().unwrap_or_default().trim().to_ascii_lowercase()
}

fn values<'a>(members: &'a [(String, String)], names: &'a [&str]) -> impl Iterator<Item = &'a str> {
    let named = move |name: &'a &str| members.iter().filter(|(key, _)| key.eq_ignore_ascii_case(name));
    let all = names.iter().flat_map(named).map(|(_, value)| value.as_str());
    all.filter(|value| !value.is_empty())
}

/// The string members of an object, repeats included, as far as it can be read.
fn members(json: &[u8]) -> Vec<(String, String)> {
    let mut found = Vec::new();
    let text = String::from_utf8_lossy(json);
    let mut reader = serde_json::Deserializer::from_str(text.trim_start_matches('\u{feff}'));
    let _ = reader.deserialize_map(Strings(&mut found));
    found
}

struct Strings<'a>(&'a mut Vec<(String, String)>);

impl<'de> Visitor<'de> for Strings<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some((name, raw)) = map.next_entry::<String, &RawValue>()? {
            let values: Vec<String> = match raw.get().starts_with('[') {
                // Only a name that could matter is worth repeating for each element.
                true if name.len() <= 256 => serde_json::from_str(raw.get()).unwrap_or_default(),
                _ => serde_json::from_str(raw.get()).into_iter().collect(),
            };
            self.0.extend(values.into_iter().map(|value| (name.clone(), value)));
        }
        Ok(())
    }
}
