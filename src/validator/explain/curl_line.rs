//! What a pasted `curl` command says of its request, beside the token.

use http::{HeaderName, HeaderValue};

use super::shell_words::shell_words;
use crate::validator::host::Host;
use crate::validator::request::headers::{METHOD_OVERRIDES, is_among};

const MAX_HEADERS: usize = 100;
/// The short options that take a value.
const TAKE_VALUES: &str = "AbcCdDeEFHKmoPQrtTuUwxXyYz";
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
    /// The names and values of its headers.
    headers: Vec<(String, String)>,
}

impl CurlLine {
    pub(crate) fn find(pasted: &str) -> Self {
        let mut found = Self::default();
        let Some(arguments) = arguments(pasted) else { return found };
        let mut flagged_method = None;
        let mut implied_method = None;
        let mut without_scheme = None;
        let mut words = shell_words(arguments).into_iter().flat_map(split_short_options);
        while let Some(word) = words.next() {
            match word.as_str() {
                "-H" | "--header" => found.headers.extend(words.next().as_deref().and_then(header)),
                "-X" | "--request" => found.method = words.next(),
                "-I" | "--head" => flagged_method = Some("HEAD"),
                "-G" | "--get" => flagged_method = flagged_method.or(Some("GET")),
                "-T" | "--upload-file" => implied_method = words.next().and(Some("PUT")),
                option if BODY_OPTIONS.contains(&option) => implied_method = words.next().and(Some("POST")),
                option if URL_OPTIONS.contains(&option) => drop(words.next()),
                url if url.starts_with("http://") || url.starts_with("https://") => {
                    found.url.get_or_insert(word);
                }
                url if is_url_without_scheme(url) => {
                    without_scheme.get_or_insert(format!("http://{url}"));
                }
                _ => {}
            }
        }
        found.url = found.url.or(without_scheme);
        found.method = found.method.or(flagged_method.or(implied_method).map(Into::into));
        found
    }

    /// The `Host` of a request to this authority: the command's own header, unless the command calls another.
    pub(crate) fn host_for<'a>(&'a self, authority: &'a str) -> &'a str {
        let called = self.url.as_deref().and_then(|url| url.split(['/', '?']).nth(2));
        let is_same_call = called.is_none_or(|called| called.eq_ignore_ascii_case(authority));
        let header = self.headers.iter().rfind(|(name, _)| is_same_call && name.eq_ignore_ascii_case("host"));
        header.map_or(authority, |(_, value)| value)
    }

    /// The headers that make it another operation than its method and URL say.
    pub(super) fn operation_headers(&self) -> impl Iterator<Item = (HeaderName, HeaderValue)> {
        let matters =
            |name: &str| is_among(name.as_bytes(), &METHOD_OVERRIDES) || name.eq_ignore_ascii_case("destination");
        let headers = self.headers.iter().filter(move |(name, _)| matters(name)).take(MAX_HEADERS);
        headers.filter_map(|(name, value)| Some((name.parse().ok()?, value.parse().ok()?)))
    }
}

/// Makes words of their own of bundled options and an attached value, as in `-skXPOST`.
fn split_short_options(word: String) -> Vec<String> {
    let Some(letters) = word.strip_prefix('-').filter(|letters| !letters.starts_with('-')) else { return vec![word] };
    let end = letters.find(|letter| TAKE_VALUES.contains(letter)).map_or(letters.len(), |at| at + 1);
    let (options, value) = letters.split_at(end);
    let value = Some(value.to_string()).filter(|value| !value.is_empty());
    options.chars().map(|letter| format!("-{letter}")).chain(value).collect()
}

/// The text after the word `curl`, where an option or a URL follows it.
fn arguments(pasted: &str) -> Option<&str> {
    pasted.match_indices("curl").find_map(|(start, word)| {
        let rest = &pasted[start + word.len()..];
        let rest = rest.strip_prefix(".exe").unwrap_or(rest).strip_prefix(' ')?;
        let first = rest.trim_start_matches([' ', '\n', '\r', '\\', '^', '`', '"', '\'', '$']);
        let is_call = first.starts_with('-')
            || first.starts_with("http")
            || first.split_whitespace().next().is_some_and(is_url_without_scheme);
        is_call.then_some(rest)
    })
}

/// Whether a word is a URL such as `localhost:8080/a` or `sp.test/_api`, and no file's path.
fn is_url_without_scheme(word: &str) -> bool {
    let host = word.split_once('/').and_then(|(host, _)| Host::parse(host));
    host.is_some_and(|host| !host.name.starts_with('.') && (host.port.is_some() || word.contains("/_")))
}

fn header(line: &str) -> Option<(String, String)> {
    let (name, value) = line.split_once(':').filter(|(_, value)| !value.trim().is_empty())?;
    Some((name.trim().into(), value.trim().into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_url_the_host_and_the_method_are_found_in_each_shells_spelling() {
        for pasted in [
            "$ curl -sX POST -kH 'Host: sp.test' http://127.0.0.1:80/a?b",
            "I ran curl -e https://other.test \\\n  --header \"host:sp.test\" \\\n  -d@http://body.test --url 'http://127.0.0.1:80/a?b'",
            "curl 127.0.0.1:80/a?b --cacert certs.d/ca.pem -d a -H $'Host: sp.test' | grep -I -H 'Host: b'",
            "curl -o out/_web.json 2>/dev/null http://127.0.0.1:80/a?b -H id:<id> -X POST -H Host:sp.test",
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
