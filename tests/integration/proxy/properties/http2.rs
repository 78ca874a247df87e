//! Requests that come over HTTP/2, whose frames and declared length may disagree, and go on over HTTP/1.

use std::collections::HashMap;

use bytes::Bytes;
use fastrand::Rng;
use h2::client::ResponseFuture;

use super::gateway::Gateway;
use super::requests::HIDDEN;
use super::{cut_at, seeded_random};
use crate::proxy::recording::RecordingBackend;
use crate::proxy::secure::H2;
use crate::support::*;

/// How a client ends its stream.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    LastFrame,
    EmptyFrame,
    Trailers,
    Reset,
}

#[derive(Debug)]
struct Stream {
    target: String,
    method: &'static str,
    has_token: bool,
    declared_length: Option<usize>,
    frames: Vec<Vec<u8>>,
    ending: Ending,
}

impl Stream {
    fn random(target: String, frames: Vec<Vec<u8>>, random: &mut Rng) -> Self {
        let length = frames.concat().len();
        let lengths = [None, None, Some(length), Some(length), Some(0), Some(random.usize(..length)), Some(length + 1)];
        let endings = [Ending::LastFrame, Ending::LastFrame, Ending::EmptyFrame, Ending::Trailers, Ending::Reset];
        Self {
            target,
            method: random.choice(["POST", "PUT", "GET", "DELETE"]).unwrap(),
            has_token: random.u8(..5) > 0,
            declared_length: random.choice(lengths).unwrap(),
            frames,
            ending: random.choice(endings).unwrap(),
        }
    }

    fn is_well_formed(&self) -> bool {
        self.ending != Ending::Reset && self.declared_length.is_none_or(|length| length == self.frames.concat().len())
    }

    /// The one body with which the backend may take the request for whole, if there is one.
    /// With a declared length, the request may have gone on before the stream turned out wrong.
    fn only_body(&self) -> Option<Bytes> {
        let data = self.frames.concat();
        match self.declared_length {
            Some(length) => data.get(..length).map(Bytes::copy_from_slice),
            None => self.is_well_formed().then(|| data.into()),
        }
    }
}

/// Sends the streams on one connection, with their frames interleaved.
fn send(client: &mut H2, streams: &[Stream], token: &str) -> Vec<ResponseFuture> {
    let open = |stream: &Stream| {
        let mut head = request(stream.method, &stream.target);
        head.headers.extend(stream.has_token.then(|| ("Authorization".into(), format!("Bearer {token}"))));
        head.headers.extend(stream.declared_length.map(|length| ("Content-Length".into(), length.to_string())));
        client.open(&head)
    };
    let (replies, mut bodies): (Vec<_>, Vec<_>) = streams.iter().map(open).unzip();
    for step in 0..=streams.iter().map(|stream| stream.frames.len()).max().unwrap() {
        // An answer on another stream shows that the gateway has read the frames so far.
        assert_eq!(client.send(&get("/_api"), &[]).status, 401);
        for (stream, body) in streams.iter().zip(&mut bodies) {
            let is_last = step + 1 == stream.frames.len() && stream.ending == Ending::LastFrame;
            // The gateway may have ended the stream already.
            let _ = match (stream.frames.get(step), stream.ending) {
                (Some(frame), _) => body.send_data(frame.clone().into(), is_last),
                _ if step > stream.frames.len() => Ok(()),
                (None, Ending::LastFrame) => Ok(()),
                (None, Ending::EmptyFrame) => body.send_data(Bytes::new(), true),
                (None, Ending::Trailers) => body.send_trailers([(http::header::ETAG, 1.into())].into_iter().collect()),
                (None, Ending::Reset) => {
                    body.send_reset(h2::Reason::CANCEL);
                    Ok(())
                }
            };
        }
    }
    replies
}

#[test]
fn of_generated_streams_only_the_authorized_requests_arrive() {
    let mut random = seeded_random();
    let mut streams = Vec::new();
    for data in [HIDDEN.to_owned(), format!("0\r\n\r\n{HIDDEN}"), format!("1\r\na\r\n0\r\n\r\n{HIDDEN}")] {
        for place in (0..=data.len()).chain(0..=data.len()) {
            let target = format!("/_api/{}", streams.len());
            streams.push(Stream::random(target, cut_at(data.as_bytes(), &[place]), &mut random));
        }
    }

    let backend = RecordingBackend::start();
    let gateway = Gateway::start(&backend.url);
    let token = app_token();
    let mut replies = Vec::new();
    // Few enough that `h2` does not take the resets for an attack.
    for batch in streams.chunks(12) {
        let mut client = H2::connect(gateway.tls_port);
        replies.extend(send(&mut client, batch, &token).into_iter().map(|reply| client.finish(reply)));
    }

    let forwarded = gateway.stop_and_compare(&backend);
    let mut by_target = HashMap::new();
    for request in forwarded.values() {
        assert_eq!(by_target.insert(&request.target, request), None);
    }
    for (stream, reply) in streams.iter().zip(replies) {
        let arrived = by_target.remove(&stream.target);
        if let Some(request) = arrived {
            assert!(stream.has_token && request.method == stream.method, "{stream:?} arrived as {request:?}");
            assert!(request.body.is_none() || request.body == stream.only_body(), "{stream:?} arrived as {request:?}");
        }
        if stream.is_well_formed() {
            let reply = reply.unwrap_or_else(|error| panic!("{stream:?}: {error}"));
            assert_eq!(reply.status, if stream.has_token { 200 } else { 401 }, "{stream:?}");
            if stream.has_token {
                assert_eq!(reply.get("request-id"), Some(&*arrived.unwrap().ids[0]), "{stream:?}");
            }
        }
    }
    assert!(by_target.is_empty(), "no client sent {by_target:?}");
}
