//! Splits a pasted command into its words, as sh, cmd and PowerShell roughly do.

use std::iter::Peekable;
use std::str::Chars;

/// The words up to the end of the command, such as a pipe. The marks that continue a line are dropped.
pub(super) fn shell_words(text: &str) -> Vec<String> {
    // What browsers copy for cmd has a caret before each quote.
    let text = if text.contains("^\"") { text.replace('^', "") } else { text.into() };
    let text = text.replace(['“', '”'], "\"").replace(['‘', '’'], "'");
    let mut chars = text.chars().peekable();
    let mut words = Vec::new();
    let mut word = String::new();
    let mut open_parentheses = 0_usize;
    let mut is_in_placeholder = false;
    while let Some(c) = chars.next() {
        match c {
            '\'' => word.extend(chars.by_ref().take_while(|inner| *inner != c)),
            '"' => read_escaped(&mut chars, '"', &mut word),
            '$' if word.is_empty() && chars.next_if_eq(&'\'').is_some() => read_escaped(&mut chars, '\'', &mut word),
            // Any other backslash may be part of a path on Windows.
            '\\' => word.push(chars.next_if(|next| "'\"()$&;|".contains(*next)).unwrap_or(c)),
            '`' if continues_line(&mut chars) => words.push(std::mem::take(&mut word)),
            '&' if word.is_empty() || chars.peek() == Some(&'&') => break,
            '|' | ';' | '`' => break,
            // A placeholder such as `<id>` is no redirection.
            '>' if !std::mem::take(&mut is_in_placeholder) => {
                words.push(std::mem::take(&mut word));
                skip_redirection(&mut chars);
            }
            ')' if open_parentheses == 0 => break,
            _ if c.is_whitespace() => {
                words.push(std::mem::take(&mut word));
                // Mail, and a shell's second prompt, put `>` before a line.
                while c == '\n' && chars.next_if(|next| matches!(next, '>' | ' ')).is_some() {}
            }
            _ => {
                open_parentheses = open_parentheses + usize::from(c == '(') - usize::from(c == ')');
                is_in_placeholder |= c == '<';
                word.push(c);
            }
        }
    }
    words.push(word);
    words.retain(|word| !["", "\\", "^"].contains(&word.as_str()));
    words
}

/// Reads up to a closing `quote` that has no backslash before it: in `"…"`, and in the `$'…'` that Chrome writes.
fn read_escaped(chars: &mut Peekable<Chars<'_>>, quote: char, word: &mut String) {
    while let Some(c) = chars.next().filter(|c| *c != quote) {
        word.push(if c == '\\' { chars.next_if(|next| [quote, '\\'].contains(next)).unwrap_or(c) } else { c });
    }
}

/// Uses up the file's name after a `>`.
fn skip_redirection(chars: &mut Peekable<Chars<'_>>) {
    while chars.next_if(|next| matches!(next, '>' | ' ')).is_some() {}
    while chars.next_if(|next| !next.is_whitespace() && !"|;)`".contains(*next)).is_some() {}
}

/// Whether a backtick is PowerShell's mark before a further line or option. It uses up the spaces that follow.
fn continues_line(chars: &mut Peekable<Chars<'_>>) -> bool {
    while chars.next_if_eq(&' ').is_some() {}
    chars.peek().is_some_and(|next| matches!(next, '\r' | '\n' | '-'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_apostrophe_survives_each_way_to_quote_it() {
        for text in [r"$'/a(\'b c\')'", r"'/a('\''b c'\'')'", r#""/a('b c')""#, r"/a\(\'b' 'c\'\)"] {
            assert_eq!(shell_words(text), ["/a('b c')"], "{text}");
        }
        assert_eq!(shell_words(r#""{\"a; b\"}" -k"#), [r#"{"a; b"}"#, "-k"]);
    }

    #[test]
    fn a_command_goes_on_over_lines_and_ends_where_the_shell_ends_it() {
        for between in [" ", " \\\n> ", " `\r\n  ", " ^\n"] {
            for end in ["", " | cut -d,", "; echo", ">out.json", ") -d", "` gives", " && ls -d", "&& ls"] {
                let text = format!("-k{between}/a(1)?b&c{end}");
                assert_eq!(shell_words(&text), ["-k", "/a(1)?b&c"], "{text}");
            }
        }
    }
}
