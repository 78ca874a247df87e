//! The passwords that are tried on a key file.

use zeroize::Zeroizing;

use super::error::KeyFileError;
use crate::validator::text::without_line_end;

/// Calls `open` with each reading of the password, until one works.
///
/// A password that passes through a file, a pipe or a Kubernetes secret gains or loses a line end: OpenSSL keeps the CR
/// of a file from Windows, and `echo secret > file` in cmd.exe adds a space. The empty password comes last, since one
/// `password` serves files of which some may have none.
pub(super) fn try_each<T>(
    password: Option<&str>,
    open: impl Fn(&str) -> Result<T, KeyFileError>,
) -> Result<T, KeyFileError> {
    let Some(given) = password else {
        return open("").map_err(|e| if e == KeyFileError::WrongPassword { KeyFileError::NeedsPassword } else { e });
    };
    let bare = without_line_end(given);
    let with_return = Zeroizing::new([bare, "\r"].concat());
    let mut others = vec![bare, bare.trim_end(), &with_return, ""];
    others.dedup();
    open(given).or_else(|error| {
        others.into_iter().filter(|other| *other != given).find_map(|other| open(other).ok()).ok_or(error)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn opens(real: &str, given: Option<&str>) -> Result<(), KeyFileError> {
        try_each(given, |tried| if tried == real { Ok(()) } else { Err(KeyFileError::WrongPassword) })
    }

    #[test]
    fn a_password_is_tried_with_and_without_its_line_end() {
        for (real, given) in [
            ("a", "a\r\n"),
            ("a", "\u{feff}a\n"),
            ("a\n", "a\n"),
            ("a\r", "a"),
            ("", "a"),
            ("a", "a \r\n"),
            ("a ", "a \n"),
        ] {
            assert_eq!(opens(real, Some(given)), Ok(()), "{given:?}");
        }
        assert_eq!(opens("a", Some("ab")), Err(KeyFileError::WrongPassword));
        assert_eq!(opens("a", None), Err(KeyFileError::NeedsPassword));
    }
}
