//! Finds the token in what people paste: a header line, a `curl` argument, a token reply, quotes or wrapped lines.

use crate::validator::encoding::from_any_base64;
use crate::validator::text::is_invisible;

/// A longer run of characters is taken for a token, even a damaged one.
const LONGEST_WORD: usize = 200;

/// The token in a pasted text, on one line.
pub(crate) fn extract_token(pasted: &str) -> String {
    // Logs and JSON write line ends as escapes.
    let text = pasted.replace("\\r\\n", "\n").replace("\\n", "\n").replace("Bearer%20", "Bearer ");
    let rest = from_token_start(&text);
    let rest = rest.split(|c| is_quote(c) || c == '&').next().unwrap_or(rest);
    whole_token(rest).unwrap_or_else(|| join_lines(rest))
}

/// Joins the words at the start of the text until they are a token whose signature has a length that its `alg` gives.
/// So neither empty lines within it nor words after it mislead.
fn whole_token(text: &str) -> Option<String> {
    let mut token = String::new();
    let mut parts = 1;
    let mut part_length = 0;
    let mut lengths: &[usize] = &[];
    let mut end = None;
    // Mail puts `>` before each line, and a shell `\` after.
    'words: for word in text.split(|c: char| c.is_whitespace() || matches!(c, '>' | '\\' | '^' | '<')) {
        // A sentence may go on after the token.
        let bare = if parts == 3 || word.contains('.') { without_punctuation(word, parts) } else { word };
        let mut has_ended = bare.len() < word.len();
        for c in bare.chars().filter(|c| !is_invisible(*c)) {
            if c == '.' && parts < 3 {
                lengths = if parts == 1 { signature_lengths(&token)? } else { lengths };
                parts += 1;
                part_length = 0;
            } else if c.is_ascii_alphanumeric() || matches!(c, '-' | '_') {
                part_length += 1;
            } else if matches!(c, '=' | '+' | '/' | '.' | '%') {
                // Padding, or the other alphabet, is a fault of the token that must show.
                break 'words;
            } else {
                has_ended = true;
                break;
            }
            token.push(c);
        }
        if parts == 3 && lengths.contains(&part_length) {
            end = Some(token.len());
        }
        if has_ended {
            break;
        }
    }
    token.truncate(end?);
    Some(token)
}

/// A word without the punctuation at its end. A dot stays if the token, with this many `parts` before, needs it.
fn without_punctuation(word: &str, parts: usize) -> &str {
    let word = word.trim_end_matches([',', ';', ':', ')', ']', '!', '?']);
    if parts + word.matches('.').count() > 3 {
        word.strip_suffix("...").or(word.strip_suffix('.')).unwrap_or(word)
    } else {
        word
    }
}

/// The lengths in base64url of the signatures that a token with this header can have.
fn signature_lengths(header: &str) -> Option<&'static [usize]> {
    let header: serde_json::Value = serde_json::from_slice(&from_any_base64(header)?).ok()?;
    Some(match header["alg"].as_str()? {
        "none" => &[0],
        "HS256" => &[43],
        "ES256" | "EdDSA" => &[86],
        "ES384" => &[128],
        "ES512" => &[176],
        // RSA keys of 1,024 to 8,192 bits.
        _ => &[171, 342, 512, 683, 1366],
    })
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
    let labelled = (after_word(text, "access_token").find(is_token))
        .or_else(|| after_word(header.unwrap_or(text), "bearer").next())
        .or_else(|| after_word(text, "bearer").next())
        .or(header)
        .or_else(|| assigned.filter(is_token).filter(|_| !is_token(&bare)))
        .unwrap_or(bare);
    // In a sentence, the token is the first word that starts as every JWT does.
    let starts_word = |start: &usize| *start == 0 || text[..*start].ends_with(|c: char| is_filler(c) || is_opening(c));
    let in_sentence = text.match_indices("eyJ").map(|(start, _)| start).find(starts_word).map(|start| &text[start..]);
    // A client that sends `Bearer` twice is refused, and that must show.
    let holds_token = |word: &str| word.split(is_opening).skip(1).any(|rest| is_token(&rest));
    let is_damaged = |word: &str| word.len() > LONGEST_WORD && !holds_token(word);
    let is_sent = |word: &str| is_token(&word) || is_damaged(word) || word.eq_ignore_ascii_case("bearer");
    if labelled.split(is_filler).next().is_some_and(is_sent) { labelled } else { in_sentence.unwrap_or(labelled) }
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

/// Whether a sentence, Markdown or a line of a table may have this character right before a token.
fn is_opening(c: char) -> bool {
    matches!(c, '(' | '[' | '*' | '«' | '„' | ',' | ';' | '|')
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
    fn marks_around_a_whole_token_are_no_part_of_it() {
        let token = format!("eyJhbGciOiJSUzI1NiJ9.e30.{}", "A".repeat(342));
        for pasted in [
            "**T**",
            "«T»",
            "date,jane,T,401",
            "token=T;path=/",
            "|T|",
            "(T)",
            "„T“",
            "T... any idea?",
            "T is my bearer token",
            "T\nI get: Bearer realm=\"a\"",
        ] {
            assert_eq!(extract_token(&pasted.replace('T', &token)), token, "{pasted}");
        }
        assert_ne!(extract_token(&format!("{token}==")), token);
    }

    #[test]
    fn a_login_of_another_scheme_is_named() {
        assert_eq!(other_scheme("Authorization: ntlm AAAA"), Some("NTLM"));
        assert_eq!(other_scheme("Bearer AAAA"), None);
    }
}
