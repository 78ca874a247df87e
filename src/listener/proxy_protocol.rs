//! The PROXY protocol, versions 1 and 2, by which a balancer that passes TCP through names the client.

use std::net::IpAddr;

use pingora::protocols::l4::stream::Stream;
use ppp::{PartialResult, v1, v2};
use tokio::io::AsyncReadExt;

use crate::validator::rejection::{Ambiguity, Rejection};
use crate::validator::request::client::Peer;

/// Version 1 has at most 107 bytes. Version 2 may add fields, such as a client certificate's name.
const MAX_VERSION_1: usize = 107;
const MAX_HEADER: usize = 8 << 10;
const VERSION_2_FIXED_PART: usize = 16;
const VERSION_2_LOCAL: u8 = 0x20;

/// A trusted proxy's connection named no client.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum ProxyHeaderError {
    /// As a balancer's check of the port does.
    #[error("the connection ended before it sent anything")]
    Silent,
    #[error(
        "The connection is from one of `trusted_proxies`, and does not begin with a valid PROXY header. Have the balancer send one, as HAProxy's send-proxy-v2 does, or remove `proxy_protocol`."
    )]
    Missing,
}

impl ProxyHeaderError {
    /// The refusal to record, if there is anything to tell.
    pub(super) fn rejection(&self) -> Option<Rejection> {
        (*self == Self::Missing).then(|| Ambiguity::Unreadable(self.to_string()).into())
    }
}

/// Reads the header, and returns the client that it names. What came behind it stays in the stream.
pub(super) async fn read_header(stream: &mut Stream) -> Result<Peer, ProxyHeaderError> {
    let mut input = Vec::with_capacity(256);
    while input.len() < MAX_HEADER && matches!(stream.read_buf(&mut input).await, Ok(1..)) {
        if let Some((peer, length)) = parse(&input)? {
            stream.rewind(input.get(length..).unwrap_or_default());
            return Ok(peer);
        }
    }
    Err(if input.is_empty() { ProxyHeaderError::Silent } else { ProxyHeaderError::Missing })
}

/// The client and the header's length, or `None` while the header is incomplete.
fn parse(input: &[u8]) -> Result<Option<(Peer, usize)>, ProxyHeaderError> {
    let starts_like = |signature: &[u8]| input.iter().zip(signature).all(|(byte, expected)| byte == expected);
    let (source, length) = if let Some(length) = local_length(input) {
        if input.len() < length {
            return Ok(None);
        }
        (None, length)
    } else if starts_like(v2::PROTOCOL_PREFIX) {
        match v2::Header::try_from(input) {
            Ok(header) => (version_2_source(&header), header.len()),
            Err(error) if error.is_incomplete() => return Ok(None),
            Err(_) => return Err(ProxyHeaderError::Missing),
        }
    } else if starts_like(b"PROXY ") {
        let Some(end) = memchr::memchr(b'\n', input) else {
            return if input.len() < MAX_VERSION_1 { Ok(None) } else { Err(ProxyHeaderError::Missing) };
        };
        let line = input.get(..=end).and_then(|line| str::from_utf8(line).ok()).filter(|line| line.is_ascii());
        let header = line.filter(|line| line.ends_with("\r\n")).and_then(|line| v1::Header::try_from(line).ok());
        (version_1_source(&header.ok_or(ProxyHeaderError::Missing)?), end + 1)
    } else {
        return Err(ProxyHeaderError::Missing);
    };
    Ok(Some((source.map_or(Peer::Unknown, |address| Peer::Ip(address.to_canonical())), length)))
}

/// The length of a `LOCAL` header of version 2. Its address family must be ignored, which `ppp` does not do.
fn local_length(input: &[u8]) -> Option<usize> {
    let [VERSION_2_LOCAL, _family, high, low] = *input.strip_prefix(v2::PROTOCOL_PREFIX)?.first_chunk()? else {
        return None;
    };
    Some(VERSION_2_FIXED_PART + usize::from(u16::from_be_bytes([high, low])))
}

fn version_1_source(header: &v1::Header<'_>) -> Option<IpAddr> {
    match header.addresses {
        v1::Addresses::Tcp4(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Tcp6(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Unknown => None,
    }
}

fn version_2_source(header: &v2::Header<'_>) -> Option<IpAddr> {
    match (header.command, header.addresses) {
        (v2::Command::Proxy, v2::Addresses::IPv4(addresses)) => Some(addresses.source_address.into()),
        (v2::Command::Proxy, v2::Addresses::IPv6(addresses)) => Some(addresses.source_address.into()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn version_2(command: u8, more: &[u8]) -> Vec<u8> {
        let body = [&[192, 0, 2, 8, 192, 0, 2, 1, 0, 1, 0, 2], more].concat();
        [v2::PROTOCOL_PREFIX, &[0x20 | command, 0x11, 0, body.len() as u8], &body].concat()
    }

    fn headers() -> [(Vec<u8>, Peer); 7] {
        let ip = |text: &str| Peer::Ip(text.parse().unwrap());
        [
            (b"PROXY TCP4 192.0.2.7 192.0.2.1 5000 443\r\n".to_vec(), ip("192.0.2.7")),
            (b"PROXY TCP6 ::ffff:192.0.2.7 ::1 5000 443\r\n".to_vec(), ip("192.0.2.7")),
            (b"PROXY UNKNOWN\r\n".to_vec(), Peer::Unknown),
            (version_2(1, b""), ip("192.0.2.8")),
            (version_2(1, b"\x04\0\x02ab"), ip("192.0.2.8")),
            (version_2(0, b""), Peer::Unknown),
            ([v2::PROTOCOL_PREFIX, &[0x20, 0x11, 0, 0]].concat(), Peer::Unknown),
        ]
    }

    #[test]
    fn a_header_is_read_wherever_its_input_is_cut() {
        for (header, peer) in headers() {
            assert!((1..header.len()).all(|cut| parse(&header[..cut]) == Ok(None)), "{header:?}");
            assert_eq!(parse(&[&header[..], b"\x16\x03\xff\r\n"].concat()), Ok(Some((peer, header.len()))));
        }
    }

    #[test]
    fn anything_else_is_refused_at_once() {
        let endless = [b"PROXY ", &[b'a'; 200][..]].concat();
        let inputs: [&[u8]; 5] =
            [b"GET /", b"\x16\x03", b"PROXY TCP4 a b 1 2\r\n", b"PROXY TCP4 192.0.2.7 192.0.2.1 1 2\n", &endless];
        inputs.iter().for_each(|input| assert_eq!(parse(input), Err(ProxyHeaderError::Missing), "{input:?}"));
    }

    #[test]
    fn no_changed_byte_panics_or_reads_past_the_input() {
        for (header, _) in headers() {
            for (place, byte) in (0..header.len()).flat_map(|place| (0..=255).map(move |byte| (place, byte))) {
                let mut changed = header.clone();
                changed[place] = byte;
                assert!(parse(&changed).ok().flatten().is_none_or(|(_, length)| length <= changed.len()));
            }
        }
    }
}
