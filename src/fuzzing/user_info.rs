//! How a local caller names a user. An input's lines are `X-Realmgate-User`, `X-Realmgate-Nii`, the serialized
//! user information, and the text whose base64 stands for `$IDK` in that.

use std::sync::LazyLock;

use super::support::{assert_printable, lines};
use super::world::{HOST, NOW, TRUSTED, decide, headers};
use crate::outbound::policy::OutboundRules;
use crate::validator::decision::Verdict;
use crate::validator::encoding::base64;
use crate::validator::identity::user::User;
use crate::validator::secret::Secret;
use crate::validator::token::actor::NoCache;
use crate::validator::token::mint::{ActorUse, MintedActor, user_info};

static ACTOR: LazyLock<MintedActor> =
    LazyLock::new(|| TRUSTED.actor("realm".into(), format!("sp/{HOST}@realm"), ActorUse::ForUsers, NOW).unwrap());

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "\n\n{\"typ\":1,\"idk\":\"$IDK\",\"idp\":\"windows\"}\nnameid\r\nS-1-5-21-1\r\nupn\r\nZoë@a.test\r\n",
        "\n\n{\"typ\":\"1\",\"idk\":\"$IDK\",\"idp\":\"Forms\"}\nsmtp\r\na@b\r\nnii\r\nurn:office:idp:forms:x\r\n",
        "\n\n{\"typ\":2}",
        "A\\Zo%C3%AB\nurn:office:idp:activedirectory",
    ];
    seeds.map(Vec::from).into()
}

pub(super) fn run(data: &[u8]) -> bool {
    let text = String::from_utf8_lossy(data);
    let [name, nii, info, idk] = lines(&text);
    let info = info.replace("$IDK", &base64(idk));
    match user_info(&info) {
        Ok(user) => user.iter().for_each(assert_clean),
        Err(error) => assert_printable(&error.to_string()),
    }
    let headers = headers(&[
        ("authorization", b"Bearer secret"),
        ("x-realmgate-user", name.as_bytes()),
        ("x-realmgate-nii", nii.as_bytes()),
        ("x-realmgate-user-info", info.as_bytes()),
    ]);
    let secret = Secret::new("secret");
    match (OutboundRules { secret, users: None, app_only: true, realm: None, principal: None }).admit(&headers) {
        Ok(Some(user)) => assert_arrives(&user),
        Ok(None) => assert!(!headers.contains_key("x-realmgate-user"), "a user's call became app-only"),
        Err(error) => {
            assert_printable(&error.text);
            return false;
        }
    }
    true
}

fn assert_clean(user: &User) {
    assert!(user.name().is_some(), "{user:?} has no name");
    for (_, value) in user.claims() {
        assert_printable(value);
        assert_eq!(value, value.trim());
    }
}

/// Our own gate must read the same user from the token that we mint.
fn assert_arrives(user: &User) {
    assert_clean(user);
    let credential = ACTOR.token_for("Bearer ", Some(user));
    let decision =
        decide(HOST.as_bytes(), b"/_api/web", &headers(&[("authorization", credential.as_bytes())]), &NoCache);
    let identity = match &decision.verdict {
        Verdict::Permit(permit) => Some(permit.identity()),
        Verdict::Reject(rejection) if rejection.reason().code() == "too_large" => return,
        _ => decision.context.identity.as_ref(),
    };
    let arrived = identity.and_then(|identity| identity.user()).expect("our own token is valid");
    assert!(arrived.claims().eq(user.claims()), "{user:?} arrives as {arrived:?}");
}
