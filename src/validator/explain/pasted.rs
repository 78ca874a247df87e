//! Finds the token in what people paste: a header line, a `curl` argument, a token reply, quotes or wrapped lines.

use crate::validator::text::is_invisible;

/// The token in a pasted text, on one line.
pub(crate) fn extract_token(pasted: &str) -> String {
    // Logs and JSON write line ends as escapes.
    let text = pasted.replace("\\r\\n", "\n").replace("\\n", "\n").replace("Bearer%20", "Bearer ");
    let rest = from_token_start(&text);
    join_lines(rest.split(|c| is_quote(c) || c == '&').next().unwrap_or(rest))
}

/// The scheme of a pasted Windows or Basic login, which the gateway would not take for a token either.
pub(super) fn other_scheme(pasted: &str) -> Option<&'static str> {
    let value = after_word(pasted, "authorization").next().unwrap_or(pasted.trim_start());
    let word = value.split_whitespace().next()?;
    ["NTLM", "Negotiate", "Basic"].into_iter().find(|scheme| scheme.eq_ignore_ascii_case(word))
}

/// The text from the place where the token most likely starts.
fn from_token_start(text: &str) -> &str {
    let is_token = |value: &&str| value.starts_with("eyJ");
    let bare = text.trim_start_matches(is_filler);
    let header = after_word(text, "authorization").next();
    let assigned = text.split_once(['=', ':']).map(|(_, value)| value.trim_start_matches(is_filler));
    (after_word(text, "access_token").find(is_token))
        .or_else(|| after_word(header.unwrap_or(text), "bearer").next())
        .or_else(|| after_word(text, "bearer").next())
        .or(header)
        .or_else(|| assigned.filter(is_token).filter(|_| !is_token(&bare)))
        .unwrap_or(bare)
}

/// Joins the lines of a wrapped token, and stops where it ends.
fn join_lines(text: &str) -> String {
    let mut token = String::new();
    let mut dots = 0;
    for line in text.lines() {
        // Mail puts `>` before each line, and a shell `\` after.
        let line = line.trim_start_matches(['>', ' ']).trim_end().trim_end_matches(['\\', ',', ';', '>']).trim();
        // A wrapped token ends at the next header or line of words; or once it may be whole, at an empty line.
        if !token.is_empty() && (line.contains([':', ' ', '{']) || (line.is_empty() && dots >= 2)) {
            break;
        }
        dots += line.matches('.').count();
        // Logs put all headers on one line.
        let words = line.split_whitespace().enumerate().take_while(|(index, word)| *index == 0 || !word.contains(':'));
        token.extend(words.flat_map(|(_, word)| word.chars()).filter(|c| !is_invisible(*c)));
    }
    token
}

/// What follows each place where this word stands alone.
fn after_word<'a>(text: &'a str, word: &str) -> impl Iterator<Item = &'a str> {
    let lower_case = text.to_ascii_lowercase();
    let places: Vec<_> = lower_case.match_indices(word).map(|(start, word)| start..start + word.len()).collect();
    let alone = places.into_iter().filter(|place| {
        !text[..place.start].ends_with(|c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.'))
            && text[place.end..].chars().next().is_none_or(is_filler)
    });
    alone.map(|place| text[place.end..].trim_start_matches(is_filler))
}

fn is_quote(c: char) -> bool {
    matches!(c, '"' | '\'' | '`' | '“' | '”' | '‘' | '’')
}

/// Whether a character may stand between a name and its value.
fn is_filler(c: char) -> bool {
    c.is_whitespace() || is_invisible(c) || is_quote(c) || matches!(c, ':' | '=' | '\\' | '<' | '>')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_token_is_found_in_what_people_paste() {
        for pasted in [
            "eyJa.b.c",
            " \"eyJa.b.c\"\n",
            "Authorization: Bearer eyJa.b.c\r\nAccept: */*",
            "curl -H 'authorization: bearer eyJa.b.c' https://sp.example.test",
            r#"{"token_type":"Bearer","access_token":"eyJa.b.c"}"#,
            "TOKEN=eyJa.b.c",
            "> eyJa\n> .b.c\n\nRegards",
        ] {
            assert_eq!(extract_token(pasted), "eyJa.b.c", "{pasted}");
        }
    }

    #[test]
    fn a_login_of_another_scheme_is_named() {
        assert_eq!(other_scheme("Authorization: ntlm AAAA"), Some("NTLM"));
        assert_eq!(other_scheme("Bearer AAAA"), None);
    }
}
