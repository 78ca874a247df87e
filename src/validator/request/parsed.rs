//! The facts that the gate reads from a request.

use super::body_length::BodyLength;
use super::credential::Credential;
use super::error::{Ambiguity, PathSource, RequestError};
use super::headers::{HeaderSource, METHOD_OVERRIDES, RepeatedHeader, is_among, only};
use super::limits::{Oversize, SizeLimits, line_size};
use super::path::{RequestPath, split_absolute};
use super::raw::RawRequest;
use super::upgrade::Upgrade;
use crate::validator::check_log::ensure;
use crate::validator::host::Host;

/// A request with one unambiguous method, host and path, and at most one credential.
pub(crate) struct ParsedRequest<'a> {
    pub(crate) host: Host<'a>,
    pub(crate) path: RequestPath,
    pub(crate) destination: Option<Destination<'a>>,
    method: &'a str,
    /// The methods that override headers ask for.
    overrides: Vec<&'a [u8]>,
    pub(crate) credential: Credential<'a>,
    pub(crate) body_length: BodyLength,
    pub(crate) upgrade: Upgrade,
}

impl<'a> ParsedRequest<'a> {
    /// Reads a request, and refuses one that is too large or that a server might read another way.
    pub(crate) fn read(request: &RawRequest<'a, impl HeaderSource>, sizes: &SizeLimits) -> Result<Self, RequestError> {
        sizes.check_part(Oversize::Target, request.target.len() as u64)?;
        ensure(request.method != "CONNECT", || Ambiguity::Tunnel)?;
        let headers = KnownHeaders::find(request.headers);
        sizes.check_part(Oversize::Headers, headers.size)?;

        let authorization = headers.authorization.only().map_err(|_| Ambiguity::TwoCredentials)?;
        let credential = authorization.map_or(Credential::None, Credential::read);
        if let Credential::Token(token) = credential {
            sizes.check_part(Oversize::Token, token.len() as u64)?;
        }
        let host = request.host.and_then(Host::parse_bytes).ok_or(Ambiguity::Host)?;
        let (named_host, target) = split_absolute(request.target);
        ensure(named_host.is_none_or(|named| Host::parse_bytes(named).as_ref() == Some(&host)), || {
            Ambiguity::TwoHosts
        })?;
        let path = RequestPath::parse(target).map_err(|error| Ambiguity::Path(PathSource::Target, error))?;
        let destination = headers.destination.only().map_err(|_| Ambiguity::TwoDestinations)?;
        let destination = destination.map(|value| Destination::read(value, sizes)).transpose()?;
        let body_length = BodyLength::read(headers.content_length.iter(), headers.transfer_encoding.iter())
            .map_err(Ambiguity::from)?;
        let is_plain_get = || request.method == "GET" && body_length.is_empty() && headers.overrides.is_empty();
        let upgrade = if headers.has_upgrade { Upgrade::read(request.headers, is_plain_get()) } else { Upgrade::None };
        Ok(Self {
            upgrade,
            host,
            path,
            destination,
            method: request.method,
            overrides: headers.overrides,
            credential,
            body_length,
        })
    }

    /// The method, and every one that an override header asks for.
    pub(crate) fn methods(&self) -> impl Iterator<Item = &[u8]> {
        std::iter::once(self.method.as_bytes()).chain(self.overrides.iter().map(|value| value.trim_ascii()))
    }

    /// Like `methods`, without the `POST` that only carries a batch. Its parts have the methods that count.
    pub(crate) fn methods_beside_batch(&self) -> impl Iterator<Item = &[u8]> {
        self.methods().skip(usize::from(self.method == "POST" && self.path.is_batch_endpoint()))
    }
}

/// WebDAV's `Destination` header, which names the second path of a `COPY` or `MOVE`.
pub(crate) struct Destination<'a> {
    pub(crate) host: Option<Host<'a>>,
    pub(crate) path: RequestPath,
}

impl<'a> Destination<'a> {
    fn read(value: &'a [u8], sizes: &SizeLimits) -> Result<Self, RequestError> {
        sizes.check_part(Oversize::Target, value.len() as u64)?;
        let (named_host, target) = split_absolute(value);
        // `//host/path` names a host to some servers, and a path to others.
        ensure(named_host.is_some() || !target.starts_with(b"//"), || Ambiguity::ForeignDestination)?;
        let host = named_host.map(|named| Host::parse_bytes(named).ok_or(Ambiguity::ForeignDestination)).transpose()?;
        let path = RequestPath::parse(target).map_err(|error| Ambiguity::Path(PathSource::Destination, error))?;
        Ok(Self { host, path })
    }
}

/// The headers that bear on the decision, found in one pass over all of them.
#[derive(Default)]
struct KnownHeaders<'a> {
    authorization: FirstTwo<'a>,
    destination: FirstTwo<'a>,
    content_length: FirstTwo<'a>,
    transfer_encoding: FirstTwo<'a>,
    overrides: Vec<&'a [u8]>,
    has_upgrade: bool,
    /// The size of all headers together.
    size: u64,
}

impl<'a> KnownHeaders<'a> {
    fn find(headers: &'a impl HeaderSource) -> Self {
        let mut known = Self::default();
        for (name, value) in headers.fields() {
            known.size += line_size(name, value);
            // Most names are ruled out by their length alone.
            match name.len() {
                7 if name.eq_ignore_ascii_case(b"upgrade") => known.has_upgrade = true,
                11 if name.eq_ignore_ascii_case(b"destination") => known.destination.add(value),
                13 if name.eq_ignore_ascii_case(b"authorization") => known.authorization.add(value),
                14 if name.eq_ignore_ascii_case(b"content-length") => known.content_length.add(value),
                17 if name.eq_ignore_ascii_case(b"transfer-encoding") => known.transfer_encoding.add(value),
                _ if is_among(name, &METHOD_OVERRIDES) && !value.is_empty() => known.overrides.push(value),
                _ => {}
            }
        }
        known
    }
}

/// The first two values of a header, which are enough to tell whether it came once.
#[derive(Clone, Copy, Default)]
struct FirstTwo<'a> {
    first: Option<&'a [u8]>,
    second: Option<&'a [u8]>,
}

impl<'a> FirstTwo<'a> {
    fn add(&mut self, value: &'a [u8]) {
        let slot = if self.first.is_none() { &mut self.first } else { &mut self.second };
        slot.get_or_insert(value);
    }

    fn iter(self) -> impl Iterator<Item = &'a [u8]> {
        self.first.into_iter().chain(self.second)
    }

    fn only(self) -> Result<Option<&'a [u8]>, RepeatedHeader> {
        only(self.iter())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::validator::request::client::{Peer, PeerInfo};
    use crate::validator::request::headers::HeaderList;
    use crate::validator::request::raw::ClientCa;

    /// Headers that keep the letter case of their names, as `http::HeaderMap` does not.
    fn on_the_wire(headers: &[(&'static str, &'static str)]) -> HeaderList<'static> {
        HeaderList(headers.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())).collect())
    }

    fn read<'a>(headers: &'a HeaderList<'_>) -> Result<ParsedRequest<'a>, RequestError> {
        let peer_info = PeerInfo::plain(Peer::Unix);
        let request = RawRequest {
            method: "POST",
            target: b"/",
            host: Some(b"a.test"),
            headers,
            peer_info,
            client_ca: ClientCa::default(),
        };
        ParsedRequest::read(&request, &SizeLimits::default())
    }

    #[test]
    fn a_header_counts_in_any_letter_case() {
        let headers = on_the_wire(&[
            ("AUTHORIZATION", "Bearer a"),
            ("Destination", "/B"),
            ("Content-LENGTH", "5"),
            ("X-HTTP-Method", "PUT"),
        ]);
        let request = read(&headers).unwrap();
        assert!(request.credential == Credential::Token(b"a"));
        assert_eq!(request.destination.as_ref().unwrap().path.primary.text(), "/b");
        assert_eq!(request.body_length, BodyLength::Exactly(5));
        assert_eq!(request.methods().collect::<Vec<_>>(), ["POST", "PUT"].map(str::as_bytes));
    }

    #[test]
    fn two_spellings_of_a_name_are_two_headers() {
        for headers in [
            on_the_wire(&[("Authorization", "Bearer a"), ("authorization", "Bearer a")]),
            on_the_wire(&[("DESTINATION", "/a"), ("destination", "/a")]),
            on_the_wire(&[("Transfer-Encoding", "chunked"), ("Content-Length", "5")]),
        ] {
            assert!(matches!(read(&headers), Err(RequestError::Ambiguous(_))), "{:?}", headers.0);
        }
    }
}
