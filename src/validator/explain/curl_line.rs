//! What a pasted `curl` command says of its request, beside the token.

/// The options whose value is a body, and so makes a POST.
const BODY_OPTIONS: [&str; 8] =
    ["-d", "-F", "--data", "--data-raw", "--data-binary", "--data-urlencode", "--form", "--json"];
/// The other options whose value may look like a URL, and is not the request's.
const URL_OPTIONS: [&str; 6] = ["-x", "--proxy", "-e", "--referer", "-A", "--user-agent"];

/// The request of a `curl` command. For any other text, all of it is absent.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct CurlLine {
    pub(crate) url: Option<String>,
    pub(crate) method: Option<String>,
    /// The value of a `Host` header.
    host: Option<String>,
}

impl CurlLine {
    pub(crate) fn find(pasted: &str) -> Self {
        let mut found = Self::default();
        let Some(arguments) = arguments(pasted) else { return found };
        let mut implied_method = None;
        let mut words = shell_words(arguments).into_iter();
        while let Some(word) = words.next() {
            // A short option may have its value attached.
            let (option, attached) = match word.split_at_checked(2) {
                Some((option @ ("-H" | "-X"), value)) if !value.is_empty() => (option, Some(value.to_string())),
                _ => (word.as_str(), None),
            };
            let value = || attached.or_else(|| words.next()).unwrap_or_default();
            match option {
                "-H" | "--header" => found.host = host_in(&value()).or(found.host),
                "-X" | "--request" => found.method = Some(value()),
                "-I" | "--head" => implied_method = Some("HEAD"),
                "-T" | "--upload-file" => implied_method = Some("PUT"),
                _ if BODY_OPTIONS.contains(&option) => {
                    value();
                    implied_method = Some("POST");
                }
                _ if URL_OPTIONS.contains(&option) => drop(value()),
                _ if option.starts_with("http://") || option.starts_with("https://") => {
                    found.url.get_or_insert(word);
                }
                _ => {}
            }
        }
        found.method = found.method.or(implied_method.map(Into::into));
        found
    }

    /// The `Host` of a request to this authority: the command's own header, unless the command calls another.
    pub(crate) fn host_for<'a>(&'a self, authority: &'a str) -> &'a str {
        let called = self.url.as_deref().and_then(|url| url.split(['/', '?']).nth(2));
        let is_same_call = called.is_none_or(|called| called.eq_ignore_ascii_case(authority));
        self.host.as_deref().filter(|_| is_same_call).unwrap_or(authority)
    }
}

/// The text after the word `curl`, where an option or a URL follows it.
fn arguments(pasted: &str) -> Option<&str> {
    pasted.match_indices("curl").find_map(|(start, word)| {
        let rest = &pasted[start + word.len()..];
        let rest = rest.strip_prefix(".exe").unwrap_or(rest).strip_prefix(' ')?;
        let first = rest.trim_start_matches([' ', '\n', '\r', '\\', '^', '`', '"', '\'', '$']);
        (first.starts_with('-') || first.starts_with("http")).then_some(rest)
    })
}

fn host_in(header: &str) -> Option<String> {
    let (name, value) = header.split_once(':')?;
    Some(value.trim().to_string()).filter(|value| name.trim().eq_ignore_ascii_case("host") && !value.is_empty())
}

/// Splits a command as sh, cmd and PowerShell roughly do. It drops the marks that continue a line.
fn shell_words(text: &str) -> Vec<String> {
    // What browsers copy for cmd has a caret before each quote.
    let text = if text.contains("^\"") { text.replace('^', "") } else { text.into() };
    let mut words = Vec::new();
    let mut word = String::new();
    let mut quote = None;
    for c in text.replace(" $'", " '").replace(['“', '”'], "\"").replace(['‘', '’'], "'").chars().chain([' ']) {
        match (quote, c) {
            (Some(open), _) if c == open => quote = None,
            (None, '"' | '\'') => quote = Some(c),
            (None, _) if c.is_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(c),
        }
    }
    words.retain(|word| !["", "\\", "^", "`"].contains(&word.as_str()));
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_url_the_host_and_the_method_are_found_in_each_shells_spelling() {
        for pasted in [
            "$ curl -X POST -H 'Host: sp.test' http://127.0.0.1:80/a?b",
            "I ran curl -e https://other.test \\\n  --header \"host:sp.test\" \\\n  -d http://body.test --url 'http://127.0.0.1:80/a?b'",
            "curl.exe ^\"http://127.0.0.1:80/a?b^\" ^\n -XPOST -H^\"Host: sp.test^\"",
        ] {
            let found = CurlLine::find(pasted);
            assert_eq!(
                (found.url.as_deref(), found.method.as_deref()),
                (Some("http://127.0.0.1:80/a?b"), Some("POST"))
            );
            assert_eq!([found.host_for("127.0.0.1:80"), found.host_for("other.test")], ["sp.test", "other.test"]);
        }
        assert_eq!(CurlLine::find("curl says that https://sp.test fails"), CurlLine::default());
    }
}
