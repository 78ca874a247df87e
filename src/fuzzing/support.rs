//! Small functions that several targets use.

/// The first lines of an input. The last one takes the rest, and missing ones are empty.
pub(super) fn lines<const N: usize>(text: &str) -> [&str; N] {
    let mut all = text.splitn(N, '\n');
    [(); N].map(|()| all.next().unwrap_or_default())
}

#[track_caller]
pub(super) fn assert_printable(text: &str) {
    assert!(!text.contains(char::is_control), "a control character in {text:?}");
}
