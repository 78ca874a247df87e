//! Splits a pasted command into its words, as sh, cmd and PowerShell roughly do.

use std::iter::Peekable;
use std::str::Chars;

/// What sh, cmd and PowerShell put at the end of a line that goes on.
const CONTINUATION_MARKS: [&str; 3] = ["\\", "^", "`"];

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
    let mut is_redirected = false;
    while let Some(c) = chars.next() {
        match c {
            '"' if !starts_windows_path(&chars) => read_escaped(&mut chars, c, &mut word),
            '"' | '\'' => word.extend(chars.by_ref().take_while(|inner| *inner != c)),
            '$' if word.is_empty() && chars.next_if_eq(&'\'').is_some() => read_escaped(&mut chars, '\'', &mut word),
            // Any other backslash may be part of a path on Windows.
            '\\' => word.push(chars.next_if(|next| "'\"()$&;|".contains(*next)).unwrap_or(c)),
            '`' if continues_line(&chars) => {
                words.push(std::mem::take(&mut word));
                word.push(c);
            }
            '&' if word.is_empty() || chars.peek() == Some(&'&') => break,
            '|' | ';' | '`' => break,
            // A placeholder such as `<id>` is no redirection.
            '>' if !std::mem::take(&mut is_in_placeholder) => {
                words.push(std::mem::take(&mut word));
                skip_redirection(&mut chars);
                is_redirected = true;
            }
            // Before that, a line may only have been wrapped by mail.
            '\r' | '\n' if is_redirected && !CONTINUATION_MARKS.contains(&word.as_str()) => break,
            ')' if open_parentheses == 0 => break,
            _ if c.is_whitespace() => {
                words.push(std::mem::take(&mut word));
                // Mail, and a shell's second prompt, put `>` before a line.
                let ends_line = c == '\n' || (c == '\r' && chars.next_if_eq(&'\n').is_some());
                while ends_line && chars.next_if(|next| matches!(next, '>' | ' ')).is_some() {}
            }
            _ => {
                open_parentheses = open_parentheses + usize::from(c == '(') - usize::from(c == ')');
                is_in_placeholder |= c == '<';
                word.push(c);
            }
        }
    }
    words.push(word);
    words.retain(|word| !word.is_empty() && !CONTINUATION_MARKS.contains(&word.as_str()));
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

/// Whether a backtick is PowerShell's mark before a further line or option.
fn continues_line(chars: &Peekable<Chars<'_>>) -> bool {
    chars.clone().find(|next| *next != ' ').is_some_and(|next| matches!(next, '\r' | '\n' | '-'))
}

/// Whether a path such as `C:\temp\` comes next, whose last backslash escapes nothing.
fn starts_windows_path(chars: &Peekable<Chars<'_>>) -> bool {
    let start: String = chars.clone().take(3).collect();
    start.ends_with(":\\") || start.starts_with(".\\") || start.starts_with("\\\\")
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
        assert_eq!(shell_words(r#""C:\temp\" -k"#), [r"C:\temp\", "-k"]);
    }

    #[test]
    fn a_command_goes_on_over_lines_and_ends_where_the_shell_ends_it() {
        for between in [" ", " \\\n> ", " `\r\n  ", " ^\n"] {
            for end in [
                "",
                " | cut -d,",
                "; echo",
                ">out.json",
                " > out.json\ncut -d,",
                ") -d",
                "` gives",
                " && ls -d",
                "&& ls",
            ] {
                let text = format!("-k{between}/a(1)?b&c{end}");
                assert_eq!(shell_words(&text), ["-k", "/a(1)?b&c"], "{text}");
            }
        }
    }
}
