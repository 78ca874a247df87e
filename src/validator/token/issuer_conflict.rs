//! Two OpenID issuers that claim one `iss` at one site. Only the first is ever asked.

use std::fmt;

use super::trust::{Issuer, TrustStore};
use crate::validator::host::HostMap;
use crate::validator::text::sanitize;

/// An issuer whose tokens go to another one. A discovery document can cause this at any time,
/// so loading the configuration cannot rule it out.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct IssConflict {
    iss: String,
    /// The id of the issuer that gets the tokens.
    winner: String,
    /// The id of the issuer that is locked out.
    loser: String,
}

impl IssConflict {
    /// Finds each issuer that an earlier one locks out at any of these hosts.
    pub(crate) fn find_all(trust: &TrustStore, hosts: &HostMap) -> Vec<Self> {
        let share_a_site = |a: &Issuer, b: &Issuer| {
            let serves_both = |host| hosts.find(&host).is_some_and(|at| a.rules.serves(&at) && b.rules.serves(&at));
            hosts.examples().any(serves_both)
        };
        let conflict = |(index, loser): (usize, &Issuer)| {
            let iss = loser.iss.as_deref()?;
            let mut earlier = trust.named(iss, "").filter(|(other, _)| *other < index);
            let (_, winner) = earlier.find(|(_, other)| share_a_site(other, loser))?;
            Some(Self { iss: sanitize(iss), winner: winner.rules.id.clone(), loser: loser.rules.id.clone() })
        };
        trust.issuers().iter().enumerate().filter_map(conflict).collect()
    }
}

impl fmt::Display for IssConflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { iss, winner, loser } = self;
        write!(
            f,
            "Issuers {winner} and {loser} both claim the `iss` {iss} at one site, so {loser} is never asked there. \
             Merge the two, or give each its own `sites`."
        )
    }
}
