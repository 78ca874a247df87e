//! The signature algorithms that a published key may have (RFC 7518 section 3, RFC 8037).

pub(crate) use jsonwebtoken::Algorithm;

/// The algorithms of an RSA key whose JWK names no `alg`.
pub(crate) const RSA: [Algorithm; 6] =
    [Algorithm::RS256, Algorithm::RS384, Algorithm::RS512, Algorithm::PS256, Algorithm::PS384, Algorithm::PS512];

/// Every accepted algorithm, as messages list them.
pub(crate) const ALL_NAMES: &str = "RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384 or EdDSA";

/// The algorithm of this name, unless it is `none`, an HMAC or unknown.
/// With an HMAC, anyone could sign by using the public key as the secret.
pub(crate) fn named(name: &str) -> Option<Algorithm> {
    let algorithm = name.parse().ok()?;
    let is_curve = matches!(algorithm, Algorithm::ES256 | Algorithm::ES384 | Algorithm::EdDSA);
    (is_curve || RSA.contains(&algorithm)).then_some(algorithm)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_listed_names_are_algorithms() {
        for name in ALL_NAMES.split([',', ' ']).filter(|word| !matches!(*word, "" | "or")) {
            assert_eq!(named(name).map(|algorithm| format!("{algorithm:?}")).as_deref(), Some(name));
        }
        for name in ["HS256", "HS384", "HS512", "none", "ES512", "ES256K", "es256", "RS256 ", ""] {
            assert_eq!(named(name), None, "{name}");
        }
    }
}
