//! `WWW-Authenticate` values, one on each line.

use super::support::assert_printable;
use crate::outbound::policy::OutboundRules;
use crate::validator::identity::name::parse_id;
use crate::validator::secret::Secret;
use crate::validator::token::challenge::{BearerChallenge, offers};

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        r#"Bearer realm="realm",client_id="sharepoint",trusted_issuers="issuer@*,b@realm""#,
        "NTLM\nNegotiate a==, Basic realm=\"a\\\"b\", bearer clientid = 'sp'; realm={R} trustedissuers=a@b,issuer@r",
        "Bearer error=\"invalid_token\"\nBearer realm=r, client_id=p",
    ];
    seeds.map(Vec::from).into()
}

pub(super) fn run(data: &[u8]) -> bool {
    let text = String::from_utf8_lossy(data);
    for offer in text.lines().flat_map(offers) {
        assert!(!offer.text.is_empty() && offer.text.starts_with(offer.scheme), "{:?}", offer.text);
    }
    let Some(challenge) = BearerChallenge::find(text.lines()) else { return false };
    for value in [&challenge.realm, &challenge.principal, &challenge.error].into_iter().flatten() {
        assert!(!value.is_empty() && text.contains(value), "{value:?} is not from the header");
    }
    let rules = OutboundRules { secret: Secret::new(""), users: None, app_only: true, realm: None, principal: None };
    let target = match rules.target_identity(&challenge, Some("issuer")) {
        Ok(target) => target,
        Err(error) => {
            assert_printable(&error.to_string());
            return false;
        }
    };
    // Both go into the audience of a token that we sign.
    assert_eq!(parse_id(&target.realm).as_ref(), Ok(&target.realm));
    assert!(!target.principal.contains(['/', '@']) && !target.realm.contains('@'), "{target:?}");
    let written = format!(r#"Bearer realm="{}",client_id="{}""#, target.realm, target.principal);
    assert_eq!(rules.target_identity(&BearerChallenge::find([&*written]).unwrap(), None).ok(), Some(target));
    true
}
