//! Security identifiers (SIDs) in their binary form (MS-DTYP, section 2.4.2.2), as LDAP holds them.

use std::fmt::Write;

const MAX_SUB_AUTHORITIES: usize = 15;

/// Turns a binary SID into its text, such as `S-1-5-32-544`.
pub(super) fn to_text(bytes: &[u8]) -> Option<String> {
    let (&[1, count, 0, 0, a, b, c, d], rest) = bytes.split_first_chunk()? else { return None };
    let (sub_authorities, []) = rest.as_chunks() else { return None };
    let mut text = format!("S-1-{}", u32::from_be_bytes([a, b, c, d]));
    for number in sub_authorities {
        write!(text, "-{}", u32::from_le_bytes(*number)).ok()?;
    }
    (sub_authorities.len() == usize::from(count)).then_some(text)
}

/// Writes the filter term for the entry with this SID. Only the one spelling that `to_text` gives is taken.
pub(super) fn filter_term(text: &str) -> Option<String> {
    let numbers: Vec<u32> = text.split('-').skip(2).map(str::parse).collect::<Result<_, _>>().ok()?;
    let (authority, sub_authorities) = numbers.split_first().filter(|(_, rest)| rest.len() <= MAX_SUB_AUTHORITIES)?;
    let mut bytes = vec![1, sub_authorities.len() as u8, 0, 0];
    bytes.extend(authority.to_be_bytes());
    bytes.extend(sub_authorities.iter().flat_map(|number| number.to_le_bytes()));
    let escaped: String = bytes.iter().map(|byte| format!("\\{byte:02x}")).collect();
    to_text(&bytes)?.eq_ignore_ascii_case(text).then(|| format!("(objectSid={escaped})"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const ADMINISTRATORS: [u8; 16] = [1, 2, 0, 0, 0, 0, 0, 5, 32, 0, 0, 0, 32, 2, 0, 0];

    #[test]
    fn a_sid_converts_both_ways() {
        assert_eq!(to_text(&ADMINISTRATORS).as_deref(), Some("S-1-5-32-544"));
        assert_eq!(
            filter_term("s-1-5-32-544").unwrap(),
            r"(objectSid=\01\02\00\00\00\00\00\05\20\00\00\00\20\02\00\00)"
        );
    }

    #[test]
    fn a_sid_has_one_spelling_and_one_length() {
        for text in ["s-1-5-32-0544", "s-1-5-32-4294967840", "s-1-5-32-+544", "s-2-5-32-544", "s-1"] {
            assert_eq!(filter_term(text), None, "{text}");
        }
        (0..16).for_each(|length| assert_eq!(to_text(&ADMINISTRATORS[..length]), None));
    }
}
