//! Writes the Bearer challenge exactly, and reads those of other servers leniently.

use super::trust::{ExpectedAudience, IssuerRealm, TrustStore};

/// Writes a site's challenge. Most clients look for the literal `Bearer realm="`, so the order and the spacing are fixed.
pub(crate) fn write(trust: &TrustStore, site: &ExpectedAudience<'_>) -> String {
    let mut text = String::with_capacity(256);
    text.extend(["Bearer realm=\"", site.realm, "\",client_id=\"", site.principal, "\",trusted_issuers=\""]);
    let all = trust.issuers().iter().map(|issuer| &issuer.rules);
    let listed = all.filter(|rules| rules.open_id.is_none() && rules.serves(site.matched_host));
    for (count, rules) in listed.enumerate() {
        let realm = match rules.realm {
            IssuerRealm::Star => "*",
            IssuerRealm::OfSite | IssuerRealm::Named(_) => rules.realm_at(site.realm),
        };
        text.extend([if count == 0 { "" } else { "," }, &rules.id, "@", realm]);
    }
    text.push('"');
    text
}

/// One challenge of a `WWW-Authenticate` value.
pub(crate) struct AuthChallenge<'a> {
    pub(crate) scheme: &'a str,
    /// The whole challenge, as it was written.
    pub(crate) text: &'a str,
}

/// Splits a `WWW-Authenticate` value, in which commas part both challenges and their parameters.
pub(crate) fn offers(value: &str) -> Vec<AuthChallenge<'_>> {
    let mut challenges: Vec<AuthChallenge<'_>> = Vec::new();
    let mut challenge_start = 0;
    for (start, item) in list_items(value) {
        let word = item.split([' ', '\t', '=']).next().unwrap_or(item);
        let is_parameter = item[word.len()..].trim_start().starts_with('=');
        match challenges.last_mut() {
            // A word with `@` continues an unquoted list of issuers.
            Some(last) if is_parameter || word.contains('@') => last.text = &value[challenge_start..start + item.len()],
            _ => {
                challenge_start = start;
                challenges.push(AuthChallenge { scheme: word, text: item });
            }
        }
    }
    challenges
}

/// Returns the trimmed pieces between commas outside quotes, each with its offset.
fn list_items(value: &str) -> Vec<(usize, &str)> {
    let mut items = Vec::new();
    let mut add_item = |start: usize, end: usize| {
        let item = value[start..end].trim_start();
        if !item.is_empty() {
            items.push((end - item.len(), item.trim_end()));
        }
    };
    let mut start = 0;
    let mut quoted = false;
    let mut escaped = false;
    for (at, byte) in value.bytes().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' => quoted = !quoted,
            b',' if !quoted => {
                add_item(start, at);
                start = at + 1;
            }
            _ => {}
        }
    }
    add_item(start, value.len());
    items
}

/// What another server's Bearer challenge says.
#[derive(Debug, Default, Clone, PartialEq)]
pub(crate) struct BearerChallenge {
    pub(crate) realm: Option<String>,
    pub(crate) principal: Option<String>,
    pub(crate) issuers: Vec<String>,
    pub(crate) error: Option<String>,
}

impl BearerChallenge {
    /// Finds the Bearer challenge among these header values. Of several, it takes the first with a principal.
    pub(crate) fn find<'a>(values: impl IntoIterator<Item = &'a str>) -> Option<Self> {
        let all = values.into_iter().flat_map(offers);
        let bearers = all.filter(|offer| offer.scheme.eq_ignore_ascii_case("Bearer"));
        let read = bearers.map(|offer| Self::read(&offer.text[offer.scheme.len()..]));
        read.min_by_key(|challenge| challenge.principal.is_none())
    }

    fn read(mut rest: &str) -> Self {
        let mut challenge = Self::default();
        while let Some((name, value)) = parameter(&mut rest) {
            let value = value.trim();
            let text = (!value.is_empty()).then(|| value.to_string());
            match name.to_ascii_lowercase().as_str() {
                // An unquoted list of issuers falls apart at its commas.
                "" if value.contains('@') => challenge.issuers.extend(text),
                "realm" => challenge.realm = text,
                "client_id" | "clientid" => challenge.principal = text,
                "error" => challenge.error = text,
                "trusted_issuers" | "trustedissuers" => {
                    let issuers = value.split(',').map(str::trim).filter(|id| !id.is_empty());
                    challenge.issuers.extend(issuers.map(String::from));
                }
                _ => {}
            }
        }
        challenge
    }
}

/// Takes the next `name=value` or bare value off the front. Commas between them may be missing.
fn parameter<'a>(rest: &mut &'a str) -> Option<(&'a str, &'a str)> {
    let text = Some(rest.trim_start_matches([',', ';', ' ', '\t'])).filter(|text| !text.is_empty())?;
    let (word, more) = text.split_at(text.find(['=', ',', ';', '"', '\'', ' ', '\t']).unwrap_or(text.len()));
    let (name, text) = more.trim_start().strip_prefix('=').map_or(("", text), |value| (word, value.trim_start()));
    let (value, after) = match text.chars().next() {
        Some(quote @ ('"' | '\'')) => {
            let mut escaped = false;
            let closes = |c: char| {
                let is_plain = !std::mem::take(&mut escaped);
                escaped = is_plain && c == '\\';
                is_plain && c == quote
            };
            text[1..].split_once(closes).unwrap_or((&text[1..], ""))
        }
        _ => text.split_once([',', ';', ' ', '\t']).unwrap_or((text, "")),
    };
    *rest = after;
    Some((name, value))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(values: &[&str]) -> Option<BearerChallenge> {
        BearerChallenge::find(values.iter().copied())
    }

    #[test]
    fn every_form_of_challenge_is_read() {
        let forms: [(&[&str], &[&str]); 11] = [
            (&[r#"Bearer realm="R",client_id="P",trusted_issuers="a@*,I@R""#], &["a@*", "I@R"]),
            (&[r#"Bearer trusted_issuers="I@*", client_id="P", realm="R""#], &["I@*"]),
            (&[r#"Bearer realm=" R ", client_id=" P", trustedissuers=" a@b, I@* ""#], &["a@b", "I@*"]),
            (&[r#"Bearer realm="R",client_id="P",trusted_issuers="""#], &[]),
            (&[r#"Bearer realm="R",client_id="P""#], &[]),
            (&["Bearer realm=R,trusted_issuers=a@*,I@*,client_id=P"], &["a@*", "I@*"]),
            (&["NTLM", r#"Basic realm="no""#, r#"Bearer realm="R",client_id="P""#, "Negotiate"], &[]),
            (&[r#"Negotiate YWJj==, Bearer client_id="P", realm="R", Basic realm="no""#], &[]),
            (&[r#"Bearer authorization_uri="https://a.example.test""#, r#"Bearer realm="R",client_id="P""#], &[]),
            (&[r#"Bearer realm="R",client_id="P",error_description="ungültig, realm=\"no\"""#], &[]),
            (&[r#"BEARER Realm="R",Client_Id="P",trusted_issuers="I@R""#], &["I@R"]),
        ];
        for (values, issuers) in forms {
            let issuers = issuers.iter().map(ToString::to_string).collect();
            let expected =
                BearerChallenge { realm: Some("R".into()), principal: Some("P".into()), issuers, error: None };
            assert_eq!(find(values), Some(expected), "{values:?}");
        }
    }

    #[test]
    fn an_empty_parameter_is_absent_and_another_scheme_is_no_bearer_challenge() {
        assert_eq!(find(&[r#"Bearer realm="",client_id="""#]), Some(BearerChallenge::default()));
        assert_eq!(find(&["NTLM", r#"Basic realm="Bearer""#]), None);
    }

    #[test]
    fn a_value_is_split_into_whole_challenges() {
        let challenges = offers(r#" Negotiate YWJj==, Bearer a="x, NTLM", b = c,, NTLM "#);
        let texts: Vec<_> = challenges.iter().map(|challenge| challenge.text).collect();
        assert_eq!(texts, ["Negotiate YWJj==", r#"Bearer a="x, NTLM", b = c"#, "NTLM"]);
    }
}
