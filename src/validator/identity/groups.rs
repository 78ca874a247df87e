//! The groups that a user is in.

use super::forwarded_claims::ClaimValue;
use crate::validator::jose::json::JsonObject;

/// What is known of a caller's groups. Only a signed token or the directory can say, never an outer token.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Groups {
    /// The issuer has no `groups_claim`, or the token is an S2S token or app-only.
    Unknown,
    /// Entra ID left the groups out, because the user is in too many.
    TooMany,
    /// As the token spells them. The list is empty if the token lacks the claim.
    Listed(Vec<String>),
}

impl Groups {
    /// Reads the claim that an issuer's `groups_claim` names. A single string is one group.
    pub(crate) fn read(claims: &JsonObject<'_>, groups_claim: &str) -> Self {
        let mut groups = match claims.find(groups_claim).and_then(ClaimValue::read) {
            Some(ClaimValue::One(group)) => vec![group],
            Some(ClaimValue::List(groups)) => groups,
            None if has_overage(claims, groups_claim) => return Self::TooMany,
            None => Vec::new(),
        };
        // A backend that splits the header would trim " HR" to another group's name.
        groups.retain(|group| !group.starts_with(' ') && !group.ends_with(' '));
        Self::Listed(groups)
    }
}

/// Whether the token has one of the two marks that Entra ID writes in place of a long list.
fn has_overage(claims: &JsonObject<'_>, groups_claim: &str) -> bool {
    let elsewhere = claims.get("_claim_names").and_then(|names| names.object());
    elsewhere.is_some_and(|names| names.get(groups_claim).is_some())
        || claims.get("hasgroups").is_some_and(|flag| matches!(flag.raw(), "true" | "\"true\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(claims: &str, groups_claim: &str) -> Groups {
        JsonObject::parse(claims).map_or(Groups::Unknown, |claims| Groups::read(&claims, groups_claim))
    }

    fn listed(groups: &[&str]) -> Groups {
        Groups::Listed(groups.iter().map(|group| group.to_string()).collect())
    }

    #[test]
    fn a_list_or_a_single_string_gives_the_groups() {
        assert_eq!(read(r#"{"groups":["HR","a,b",7]}"#, "groups"), listed(&["HR", "a,b", "7"]));
        assert_eq!(read(r#"{"groups":"Domain Users"}"#, "groups"), listed(&["Domain Users"]));
        assert_eq!(read(r#"{"realm_access":{"roles":["HR"]}}"#, "realm_access.roles"), listed(&["HR"]));
    }

    #[test]
    fn what_is_no_name_is_no_group() {
        assert_eq!(read(r#"{"groups":[""," HR","HR ",null,{"id":"HR"},["HR"]]}"#, "groups"), listed(&[]));
        assert_eq!(read(r#"{"groups":{"HR":true}}"#, "groups"), listed(&[]));
        assert_eq!(read("{}", "groups"), listed(&[]));
    }

    #[test]
    fn an_overage_is_told_from_having_no_groups() {
        assert_eq!(read(r#"{"_claim_names":{"groups":"src1"}}"#, "groups"), Groups::TooMany);
        assert_eq!(read(r#"{"hasgroups":true}"#, "groups"), Groups::TooMany);
        assert_eq!(read(r#"{"_claim_names":{"groups":"src1"}}"#, "roles"), listed(&[]));
        assert_eq!(read(r#"{"hasgroups":true,"roles":["HR"]}"#, "roles"), listed(&["HR"]));
        assert_eq!(read(r#"{"hasgroups":false}"#, "groups"), listed(&[]));
    }
}
