//! A request as it came, and the facts that the gate reads from it.

use http::HeaderMap;

use super::client::PeerInfo;
use super::credential::Credential;
use super::headers::{METHOD_OVERRIDES, is_among};
use super::path::{RequestPath, split_absolute};
use crate::validator::check_log::ensure;
use crate::validator::host::Host;
use crate::validator::policy::rules::SizeLimits;
use crate::validator::rejection::{Ambiguity, Oversize, PathSource, Rejection};

/// Nothing here has been checked.
pub(crate) struct RawRequest<'a> {
    pub(crate) method: &'a str,
    pub(crate) target: &'a [u8],
    pub(crate) host: Option<&'a [u8]>,
    pub(crate) headers: &'a HeaderMap,
    pub(crate) hop: PeerInfo,
    pub(crate) client_ca: ClientCa,
}

/// Digests of `client_ca` files. SNI picks the one that a handshake enforces, and `Host` may differ.
#[derive(Clone, Copy, Default)]
pub(crate) struct ClientCa {
    pub(crate) required_for_host: Option<[u8; 32]>,
    pub(crate) passed_in_handshake: Option<[u8; 32]>,
}

/// One unambiguous method, host and path, and at most one credential.
pub(crate) struct ParsedRequest<'a> {
    pub(crate) host: Host<'a>,
    pub(crate) path: RequestPath,
    /// WebDAV's second path, with its host if it has one.
    pub(crate) destination: Option<(Option<Host<'a>>, RequestPath)>,
    /// The method, and every one that an override header asks for.
    method: &'a str,
    overrides: Vec<&'a [u8]>,
    pub(crate) credential: Credential<'a>,
    pub(crate) body_length: Option<u64>,
}

impl<'a> ParsedRequest<'a> {
    pub(crate) fn read(request: &RawRequest<'a>, sizes: &SizeLimits) -> Result<Self, Rejection> {
        within(Oversize::Target, request.target.len(), sizes.target)?;
        ensure(request.method != "CONNECT", || Ambiguity::Tunnel)?;
        let (mut authorization, mut destination, mut length) =
            (SingleHeader::None, SingleHeader::None, SingleHeader::None);
        let (mut coding, mut overrides, mut size) = (SingleHeader::None, Vec::new(), 0);
        for (name, value) in request.headers {
            let (name, value) = (name.as_str(), value.as_bytes());
            size += name.len() + value.len() + ": \r\n".len();
            match name {
                "authorization" => authorization.add(value),
                "destination" => destination.add(value),
                "content-length" => length.add(value),
                "transfer-encoding" => coding.add(value),
                _ if is_among(name, &METHOD_OVERRIDES) && !value.is_empty() => overrides.push(value),
                _ => {}
            }
        }
        within(Oversize::Headers, size, sizes.headers)?;

        let credential = authorization.get(Ambiguity::TwoCredentials)?.map_or(Credential::None, Credential::read);
        if let Credential::Token(token) = credential {
            within(Oversize::Token, token.len(), sizes.token)?;
        }
        let own_host = host(request.host.unwrap_or_default()).ok_or(Ambiguity::Host)?;
        let (named, target) = split_absolute(request.target);
        ensure(named.is_none_or(|named| host(named).as_ref() == Some(&own_host)), || Ambiguity::TwoHosts)?;
        let second = |value: &'a [u8]| {
            within(Oversize::Target, value.len(), sizes.target)?;
            let (named, target) = split_absolute(value);
            // `//host/path` names a host to some servers, and a path to others.
            ensure(named.is_some() || !target.starts_with(b"//"), || Ambiguity::ForeignDestination)?;
            let named = named.map(|named| host(named).ok_or(Ambiguity::ForeignDestination)).transpose()?;
            let path = RequestPath::parse(target).map_err(|fault| Ambiguity::Path(PathSource::Destination, fault))?;
            Ok::<_, Rejection>((named, path))
        };
        Ok(Self {
            host: own_host,
            path: RequestPath::parse(target).map_err(|fault| Ambiguity::Path(PathSource::Target, fault))?,
            destination: destination.get(Ambiguity::TwoDestinations)?.map(second).transpose()?,
            method: request.method,
            overrides,
            credential,
            body_length: body_length(length, coding)?,
        })
    }

    pub(crate) fn methods(&self) -> impl Iterator<Item = &[u8]> {
        std::iter::once(self.method.as_bytes()).chain(self.overrides.iter().map(|value| value.trim_ascii()))
    }
}

/// Pingora accepts a repeated length and `gzip, chunked`. It would forward the first, and drop the `gzip`.
fn body_length(length: SingleHeader<'_>, coding: SingleHeader<'_>) -> Result<Option<u64>, Ambiguity> {
    let number = |value: &[u8]| str::from_utf8(value).ok()?.trim().parse().ok();
    let read = match (length, coding) {
        (SingleHeader::None, SingleHeader::None) => Some(None),
        (SingleHeader::One(length), SingleHeader::None) => number(length).map(Some),
        (SingleHeader::None, SingleHeader::One(coding)) => {
            coding.trim_ascii().eq_ignore_ascii_case(b"chunked").then_some(None)
        }
        _ => None,
    };
    let cause = "The body's length is unclear. Send one Content-Length, or Transfer-Encoding: chunked alone.";
    read.ok_or_else(|| Ambiguity::Unreadable(cause.into()))
}

fn host(text: &[u8]) -> Option<Host<'_>> {
    Host::parse(str::from_utf8(text).ok()?)
}

fn within(what: Oversize, size: usize, limit: u64) -> Result<(), Rejection> {
    ensure(size as u64 <= limit, || Rejection::TooLarge { what, limit })
}

/// A header that may come once.
#[derive(Clone, Copy)]
enum SingleHeader<'a> {
    None,
    One(&'a [u8]),
    Several(&'a [u8]),
}

impl<'a> SingleHeader<'a> {
    fn add(&mut self, value: &'a [u8]) {
        *self = self.first().map_or(Self::One(value), Self::Several);
    }

    fn first(self) -> Option<&'a [u8]> {
        match self {
            Self::None => None,
            Self::One(value) | Self::Several(value) => Some(value),
        }
    }

    fn get(self, if_several: Ambiguity) -> Result<Option<&'a [u8]>, Ambiguity> {
        ensure(!matches!(self, Self::Several(_)), || if_several).map(|()| self.first())
    }
}
