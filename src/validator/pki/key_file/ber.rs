//! Rewrites BER with the lengths and strings of DER, which is all that the PFX and PKCS#7 parsers read.
//!
//! Firefox, Bouncy Castle and `openssl cms -stream` write indefinite lengths, and strings in pieces (X.690, 8.1.3.6
//! and 8.7.3). The `der` crate's BER mode does not reach into values of type ANY, of which a PFX is made.

use der::{Encode, Length};
use zeroize::Zeroizing;

use super::error::KeyFileError;

/// A certificate in PKCS#7 is about 10 levels deep. Each level copies its content once, so this bounds the work too.
const MAX_DEPTH: usize = 32;
/// Several times a bundle of all public CAs.
const MAX_SIZE: usize = 1 << 20;

const CONSTRUCTED: u8 = 0x20;
const OCTET_STRING: u8 = 4;
/// These bits of a tag say that its number follows in further bytes, as in no key file.
const LONG_TAG: u8 = 0x1f;
const END_OF_CONTENTS: &[u8] = &[0, 0];

/// A value whose content has been rewritten. It may hold a private key.
struct Value {
    tag: u8,
    content: Zeroizing<Vec<u8>>,
}

/// Rewrites the value at the start of these bytes, and also returns what follows it.
pub(super) fn to_der(ber: &[u8]) -> Result<(Zeroizing<Vec<u8>>, &[u8]), KeyFileError> {
    if ber.len() > MAX_SIZE {
        return Err(KeyFileError::DamagedBer);
    }
    let (value, rest) = read(ber, MAX_DEPTH)?;
    let mut der = Zeroizing::new(Vec::new());
    value.write(&mut der)?;
    Ok((der, rest))
}

fn read(ber: &[u8], levels_left: usize) -> Result<(Value, &[u8]), KeyFileError> {
    let (&tag, rest) = ber.split_first().ok_or(KeyFileError::CutShort)?;
    if levels_left == 0 || tag == 0 || tag & LONG_TAG == LONG_TAG {
        return Err(KeyFileError::DamagedBer);
    }
    let (length, rest) = read_length(rest)?;
    let Some(length) = length else {
        return read_constructed(tag, rest, levels_left, |rest| rest.strip_prefix(END_OF_CONTENTS));
    };
    let (content, rest) = rest.split_at_checked(length).ok_or(KeyFileError::CutShort)?;
    if tag & CONSTRUCTED == 0 {
        return Ok((Value { tag, content: Zeroizing::new(content.to_vec()) }, rest));
    }
    let (value, _) = read_constructed(tag, content, levels_left, |rest| rest.is_empty().then_some(rest))?;
    Ok((value, rest))
}

/// The length is `None` if it is indefinite.
fn read_length(ber: &[u8]) -> Result<(Option<usize>, &[u8]), KeyFileError> {
    match ber {
        [] => Err(KeyFileError::CutShort),
        [short @ ..0x80, rest @ ..] => Ok((Some(usize::from(*short)), rest)),
        [0x80, rest @ ..] => Ok((None, rest)),
        [count @ 0x81..=0x84, rest @ ..] => {
            let (digits, rest) = rest.split_at_checked(usize::from(count & 0x7f)).ok_or(KeyFileError::CutShort)?;
            Ok((Some(digits.iter().fold(0, |length, digit| (length << 8) | usize::from(*digit))), rest))
        }
        _ => Err(KeyFileError::DamagedBer),
    }
}

/// Reads the values inside another. At their end, `after_end` gives what follows.
fn read_constructed(
    tag: u8,
    mut rest: &[u8],
    levels_left: usize,
    after_end: fn(&[u8]) -> Option<&[u8]>,
) -> Result<(Value, &[u8]), KeyFileError> {
    if tag & CONSTRUCTED == 0 {
        return Err(KeyFileError::DamagedBer);
    }
    let is_string = tag == CONSTRUCTED | OCTET_STRING;
    let mut content = Zeroizing::new(Vec::new());
    loop {
        if let Some(rest) = after_end(rest) {
            return Ok((Value { tag: if is_string { OCTET_STRING } else { tag }, content }, rest));
        }
        let (inner, after) = read(rest, levels_left - 1)?;
        match inner.tag {
            _ if !is_string => inner.write(&mut content)?,
            OCTET_STRING => content.extend_from_slice(&inner.content),
            _ => return Err(KeyFileError::DamagedBer),
        }
        rest = after;
    }
}

impl Value {
    fn write(&self, der: &mut Vec<u8>) -> Result<(), KeyFileError> {
        let length = Length::try_from(self.content.len()).and_then(|length| length.to_der());
        der.push(self.tag);
        der.extend(length.map_err(|_| KeyFileError::DamagedBer)?);
        der.extend_from_slice(&self.content);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(ber: &[u8]) -> Result<Vec<u8>, KeyFileError> {
        to_der(ber).map(|(der, _)| der.to_vec())
    }

    #[test]
    fn lengths_become_short_and_strings_whole() {
        let ber = [0x30, 0x80, 0x24, 0x80, 4, 1, 7, 0x24, 3, 4, 1, 8, 0, 0, 2, 0x82, 0, 1, 9, 0, 0, 0xff];
        let (der, rest) = to_der(&ber).unwrap();
        assert_eq!(*der, [0x30, 7, 4, 2, 7, 8, 2, 1, 9]);
        assert_eq!(rest, [0xff]);
        assert_eq!(rewritten(&der).unwrap(), *der);
        for end in 0..ber.len() - 1 {
            assert!(rewritten(&ber[..end]).is_err(), "{end}");
        }
    }

    #[test]
    fn depth_and_size_are_bounded() {
        let nested = |depth| [[0x30, 0x80].repeat(depth), [0, 0].repeat(depth)].concat();
        assert!(rewritten(&nested(MAX_DEPTH)).is_ok());
        assert_eq!(rewritten(&nested(MAX_DEPTH + 1)), Err(KeyFileError::DamagedBer));
        assert_eq!(rewritten(&nested(100_000)), Err(KeyFileError::DamagedBer));
        let wide = [&[0x30, 0x80], &[5, 0].repeat(MAX_SIZE / 2)[..], &[0, 0]].concat();
        assert_eq!(rewritten(&wide), Err(KeyFileError::DamagedBer));
    }

    #[test]
    fn what_is_no_ber_is_refused() {
        for ber in [&[4, 0x80, 0, 0][..], &[0x24, 3, 2, 1, 0], &[0x30, 2, 0, 0], &[0x3f, 0], &[4, 0x85, 0, 0, 0, 0, 0]]
        {
            assert_eq!(rewritten(ber), Err(KeyFileError::DamagedBer), "{ber:?}");
        }
    }
}
