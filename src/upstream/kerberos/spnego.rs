//! The SPNEGO envelope (RFC 4178) around a Kerberos token. Only Kerberos is offered, so nothing is negotiated.

use der::asn1::AnyRef;
use der::{Decode, Encode, Reader, SliceReader, Tag, TagNumber, Tagged};

/// The DER of the object identifiers of SPNEGO, and of Kerberos.
const SPNEGO: &[u8] = b"\x06\x06\x2b\x06\x01\x05\x05\x02";
const KERBEROS: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x12\x01\x02\x02";
/// The tag of GSS-API's framing, with which a bare Kerberos token starts too.
const GSS_TOKEN: Tag = Tag::Application { constructed: true, number: TagNumber(0) };

/// The place of the Kerberos token in either message.
const TOKEN_FIELD: u32 = 2;

/// Puts the first token in a `NegTokenInit`.
pub(super) fn wrap(token: &[u8]) -> der::Result<Vec<u8>> {
    let mechanisms = encode(field(0), &encode(Tag::Sequence, KERBEROS)?)?;
    let token = encode(field(TOKEN_FIELD), &encode(Tag::OctetString, token)?)?;
    let init = encode(field(0), &encode(Tag::Sequence, &[mechanisms, token].concat())?)?;
    encode(GSS_TOKEN, &[SPNEGO, &init].concat())
}

/// Takes the service's token out of a `NegTokenResp`. Some services send it bare.
pub(super) fn response_token(message: &[u8]) -> Option<&[u8]> {
    let outer = AnyRef::from_der(message).ok()?;
    if outer.tag() == GSS_TOKEN {
        return Some(message);
    }
    let mut fields = SliceReader::new(AnyRef::from_der(outer.value()).ok()?.value()).ok()?;
    let mut members = std::iter::from_fn(|| fields.decode::<AnyRef<'_>>().ok());
    let token = members.find(|member| member.tag() == field(TOKEN_FIELD))?;
    Some(AnyRef::from_der(token.value()).ok()?.value())
}

fn field(number: u32) -> Tag {
    Tag::ContextSpecific { constructed: true, number: TagNumber(number) }
}

fn encode(tag: Tag, value: &[u8]) -> der::Result<Vec<u8>> {
    AnyRef::new(tag, value)?.to_der()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_response_has_a_token() {
        let response = b"\xa1\x0d\x30\x0b\xa0\x03\x0a\x01\x00\xa2\x04\x04\x02ab";
        assert_eq!(response_token(response), Some(&b"ab"[..]));
        (0..response.len()).for_each(|length| assert_eq!(response_token(&response[..length]), None));
        assert_eq!(response_token(b"\xa1\x07\x30\x05\xa0\x03\x0a\x01\x00"), None, "it only says that all is well");
    }
}
