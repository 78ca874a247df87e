//! The sentences that tell an operator why a token was refused, and what to change.

use super::access_token::Doubt;
use super::error::{MissingUser, TokenError, WrongAlgorithm};
use super::likely_mistake::LikelyMistake;
use super::time::{format_duration, rfc3339};
use crate::validator::pki::algorithm::ALL_NAMES;

impl TokenError {
    /// Names the cause and the fix, for the operator. It holds expected values, so no caller may see it.
    pub(crate) fn hint(&self) -> String {
        // A likely mistake is a better guess at the fix than the general one.
        let fix = |mistake: &Option<LikelyMistake>, general: &str| {
            mistake.as_ref().map_or(general.into(), LikelyMistake::to_string)
        };
        match self {
            Self::Malformed(error) => format!("The token is malformed: {error}. {}", error.remedy()),
            Self::Unsigned => "Nothing in the token is signed. Send a signed token, alone or as `actortoken`.".into(),
            Self::Algorithm(WrongAlgorithm::ForS2s(alg)) => format!("The token's `alg` is {alg}. Sign it with RS256 and the issuer's RSA key."),
            Self::Algorithm(WrongAlgorithm::Unknown(alg)) => {
                format!("The token's `alg` is {alg}. Have the provider sign access tokens with {ALL_NAMES}.")
            }
            Self::Algorithm(WrongAlgorithm::ForKey { found, allowed }) => format!(
                "The token's `alg` is {found}, and its key is for {allowed}. Have the provider sign with the algorithm that it publishes for the key."
            ),
            Self::UnknownIssuer { found, mistake } => format!(
                "This site trusts no issuer {found}. {}",
                fix(mistake, "Correct the client's issuer id, or add an [[issuer]] for it.")
            ),
            Self::KeysUnavailable { id } => format!(
                "The keys of issuer {id} are not at hand. Check its certificate or `jwks` files, or that its metadata, discovery or `jwks` URL answers."
            ),
            Self::UnknownKey { id, found, mistake, .. } => format!(
                "Issuer {id} has no key with {found}. {}",
                fix(mistake, "Add that certificate to the issuer, or give the client the current one.")
            ),
            Self::BadSignature { id, mistake, .. } => format!(
                "No key of issuer {id} made this signature. {}",
                fix(mistake, "The client's private key does not belong to the certificate, or the token was changed on its way.")
            ),
            Self::Certificate { key, not_before, now, .. } if now < not_before => {
                format!("Certificate {key} is not valid before {}. Sign with the old one until then.", rfc3339(*not_before))
            }
            Self::Certificate { key, not_after, .. } => {
                format!("Certificate {key} expired at {}. Trust a new one, and sign with it.", rfc3339(*not_after))
            }
            Self::BadTime { part, claim, found } => format!(
                "The {part}'s `{claim}` is {found}. {}",
                match found.bytes().take_while(u8::is_ascii_digit).count() {
                    13 => "That is in milliseconds: divide it by 1000.",
                    16 => "That is in microseconds: write whole Unix seconds.",
                    _ => "Write whole Unix seconds.",
                }
            ),
            Self::Expired { part, exp, now, mistake } => format!(
                "The {part} expired at {}, {} ago. Have the client renew its tokens. {}",
                rfc3339(*exp),
                format_duration(now - exp),
                // A token that is merely old can look like a time zone too, so renewing is always named.
                fix(mistake, "If it does, compare its clock with this machine's.")
            ),
            Self::Early { part, nbf, now, mistake } => format!(
                "The {part} starts at {}, in {}. {}",
                rfc3339(*nbf),
                format_duration(nbf - now),
                fix(mistake, "Compare the client's clock with this machine's.")
            ),
            Self::Lifetime { left, max } => format!(
                "The token has {} left, and its issuer's max_lifetime is {}. Shorten the one or raise the other.",
                format_duration(*left),
                format_duration(*max)
            ),
            Self::Audience { found, expected, mistake } => format!(
                "The token is for {found}, not for {expected}. {}",
                fix(mistake, "Have the client ask for a token for this site.")
            ),
            Self::AppRealm { found, realm, mistake } => format!(
                "The app {found} is not written as id@{realm}, its issuer's realm. {}",
                fix(mistake, "Correct the client's realm.")
            ),
            Self::AppNotListed { app, issuer } => format!(
                "Issuer {issuer} may not vouch for app {app}. Add the app's id, without @realm, to the issuer's `apps`, or [\"*\"] for a trust broker."
            ),
            Self::IssuerNotListed { app, issuer } => {
                format!("App {app} does not accept issuer {issuer}. Add it to the app's `issuers` if that is meant.")
            }
            Self::AppIdAlias { app, known } => {
                format!("A backend may read app {app} as {known}, which has its own [[app]]. Have the client write {known}.")
            }
            Self::AudienceMismatch { outer, actor, mistake } => format!(
                "The outer `aud` is {outer}, and the actor's is {actor}. {}",
                fix(mistake, "Write the same value in both.")
            ),
            Self::IssuerMismatch { outer, actor, mistake } => format!(
                "The outer `iss` is {outer}, and the actor's `nameid` is {actor}. {}",
                fix(mistake, "Write the same value in both.")
            ),
            Self::NoDelegation => "The actor token lacks `trustedfordelegation`, so it cannot name a user. Set it to true in the signed token.".into(),
            Self::SignsNoUsers(id) => {
                format!("Issuer {id} signed a user token itself. Set signs_users = true on it if it is a token service.")
            }
            Self::NoUser(missing) => missing.hint(),
        }
    }
}

impl MissingUser {
    fn hint(&self) -> String {
        let expected = &self.expected;
        let Some(doubt) = self.doubt else {
            return format!(
                "The token should name a user, and has no {expected}. Add the claim, or send an app-only token."
            );
        };
        let (evidence, if_an_app) = match doubt {
            Doubt::Person(claim) => (format!("its `{claim}` shows a person"), ""),
            Doubt::Subject => (
                "its `sub` is not the app, so it may be a person's".into(),
                " If it is the client's own, have the provider write the client's id as `sub`, or `idtyp` app.",
            ),
            Doubt::Unmarked => (
                "nothing marks it as the client's own".into(),
                " If this client never signs a user in, add it to the issuer's `daemons`.",
            ),
        };
        format!(
            "The token has no {expected}, the issuer's `user_claim`, and {evidence}. Have the provider add that claim to access tokens, or set `user_claim` to one that they have.{if_an_app}"
        )
    }
}
