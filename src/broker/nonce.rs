//! The nonces that show a signed request to be fresh. Each is its own sealed time, so the broker stores none.

use crate::oauth::error::{OAuthError, invalid_grant};
use crate::validator::jose::seal::{Salt, SealingKeys};
use crate::validator::pki::key::SigningFailed;

/// The seconds for which a nonce is accepted.
const LIFETIME: i64 = 600;
/// The sealing purpose, which is part of the stored format.
const PURPOSE: &str = "realmgate broker nonce";

pub(super) fn issue(keys: &SealingKeys, salt: &Salt, now: i64) -> Result<String, SigningFailed> {
    keys.seal(PURPOSE, salt, &now.to_be_bytes()).ok_or(SigningFailed)
}

/// Refuses a nonce that is not ours, or not recent. `clock_skew` allows for a replica whose clock is ahead.
pub(super) fn check(keys: &SealingKeys, nonce: &str, now: i64, clock_skew: i64) -> Result<(), OAuthError> {
    let issued = keys.open(PURPOSE, nonce).and_then(|bytes| bytes.as_slice().try_into().ok()).map(i64::from_be_bytes);
    let Some(issued) = issued else {
        return Err(invalid_grant("The nonce is missing, or was not sealed with one of `sealing_keys`."));
    };
    let age = now.saturating_sub(issued);
    if age < -clock_skew {
        Err(invalid_grant("The nonce is from the future. Compare the replicas' clocks."))
    } else if age > LIFETIME {
        Err(invalid_grant("The nonce is more than ten minutes old. The client must ask for a new one."))
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nonce_is_accepted_from_the_skew_before_it_to_ten_minutes_after() {
        let keys = SealingKeys(vec![[1; 32]]);
        let nonce = issue(&keys, &[0; 24], 1000).unwrap();
        for (now, is_accepted) in [(969, false), (970, true), (1600, true), (1601, false)] {
            assert_eq!(check(&keys, &nonce, now, 30).is_ok(), is_accepted, "at {now}");
        }
        assert!(check(&SealingKeys(vec![[2; 32]]), &nonce, 1000, 30).is_err());
    }
}
