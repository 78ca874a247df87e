//! Pipelined HTTP/1 requests, generated and mutated, and cut into pieces.

use std::io::Write;
use std::sync::LazyLock;

use bytes::Bytes;
use fastrand::Rng;

use super::framings::{Fate, Framing, framings};
use super::gateway::{BODY_LIMIT, Gateway, let_gateway_read};
use super::servers::{Request, mask, read_with_hyper};
use super::{cut_at, mutate, runtime, seeded_random};
use crate::proxy::recording::RecordingBackend;
use crate::proxy::wire::Steps;
use crate::support::*;

/// Stands for a good token until the bytes are sent, so that cuts and mutations are spent on the framing.
const TOKEN: u8 = 1;
/// A request that would pass, if it were ever read as one.
pub const HIDDEN: &str = "GET /open/hidden HTTP/1.1\r\nHost: sp.example.test\r\n\r\n";

/// What came of one request.
#[derive(Clone, Debug, PartialEq)]
enum Outcome {
    Forwarded { method: String, target: String, body: Bytes },
    Refused(u16),
}

impl Outcome {
    fn forwarded(method: &str, target: &str, body: &str) -> Self {
        let target = String::from_utf8(mask(target.as_bytes())).unwrap();
        Self::Forwarded { method: method.into(), target, body: mask(body.as_bytes()).into() }
    }

    fn read_as(request: &Request) -> Option<Self> {
        Some(Self::Forwarded {
            method: request.method.clone(),
            target: request.target.clone(),
            body: request.body.clone()?,
        })
    }
}

/// What one client sends, and what must come of it.
#[derive(Default)]
struct Pipeline {
    bytes: Vec<u8>,
    outcomes: Vec<Outcome>,
    /// The gateway must read nothing that is added from here on.
    has_ended: bool,
}

impl Pipeline {
    /// Adds a request. `start` ends before the framing headers, and `verdict` is for a request with good framing.
    fn add(&mut self, start: &str, framing: &Framing, verdict: Outcome) {
        self.bytes.extend([start, &framing.text].concat().bytes());
        if self.has_ended {
            return;
        }
        self.has_ended = framing.fate != Fate::Whole;
        self.outcomes.push(match (framing.fate, verdict) {
            (Fate::BadHead, _) | (Fate::BadBody, Outcome::Forwarded { .. }) => Outcome::Refused(400),
            (_, verdict) => verdict,
        });
    }

    /// Adds a request that passes and ends the connection.
    fn finish(&mut self) {
        let closing = Framing { text: "Connection: close\r\n\r\n".into(), fate: Fate::WholeAndLast };
        let start = format!("GET /open/last HTTP/1.1\r\nHost: {HOST}\r\n");
        self.add(&start, &closing, Outcome::forwarded("GET", "/open/last", ""));
    }

    /// Authorized and refused requests mixed, of which one in five has any framing, and the others a good one.
    fn random(random: &mut Rng) -> Self {
        let mut pipeline = Self::default();
        for index in 0..random.usize(1..5) {
            let letters: String = (0..random.usize(2..300)).map(|_| random.alphanumeric()).collect();
            let data =
                random.choice([&letters, "ab", HIDDEN, &format!("0\r\n\r\n{HIDDEN}"), "\r\n\r\n"]).unwrap().to_owned();
            let mut choices = framings(&data);
            if random.u8(..5) > 0 {
                choices.retain(|framing| framing.fate == Fate::Whole);
            }
            let framing = random.choice(choices).unwrap();
            let good_token = format!("Authorization: Bearer {}\r\n", char::from(TOKEN));
            let (folder, credential, refusal) = random
                .choice([
                    ("open", "", None),
                    ("_api", &*good_token, None),
                    ("_api", &*good_token, None),
                    ("_api", "", Some(401)),
                    ("_api", "Authorization: Bearer forged\r\n", Some(401)),
                    ("pages", &*good_token, Some(403)),
                ])
                .unwrap();
            let method = random.choice(["POST", "PUT", "GET", "DELETE", "PROPFIND"]).unwrap();
            let target = format!("/{folder}/{index}{}", random.choice(["", "", "?a=1", "`?{\"<é>\"}"]).unwrap());
            let empty_lines = random.choice(["", "", "", "\r\n", "\n\r\n"]).unwrap();
            let line_end = random.choice(["\r\n", "\r\n", "\n"]).unwrap();
            let start = format!("{empty_lines}{method} {target} HTTP/1.1{line_end}Host: {HOST}{line_end}{credential}");
            pipeline.add(
                &start,
                &framing,
                refusal.map_or(Outcome::forwarded(method, &target, &data), Outcome::Refused),
            );
        }
        pipeline.finish();
        pipeline
    }
}

/// The token is always the same, since a mutated length can make it part of a body.
fn with_token(bytes: &[u8]) -> Vec<u8> {
    static GOOD_TOKEN: LazyLock<String> = LazyLock::new(app_token);
    bytes.split(|byte| *byte == TOKEN).collect::<Vec<_>>().join(GOOD_TOKEN.as_bytes())
}

fn cut_at_random(bytes: &[u8], random: &mut Rng) -> Vec<Vec<u8>> {
    let mut places: Vec<_> = (0..random.usize(1..8)).map(|_| random.usize(1..bytes.len())).collect();
    places.sort();
    cut_at(bytes, &places)
}

/// Sends each list of pieces on a connection of its own, which the gateway must end, and returns what came of each.
fn send_all(conversations: &[Vec<Vec<u8>>]) -> Vec<Vec<Outcome>> {
    let backend = RecordingBackend::start();
    let gateway = Gateway::start(&backend.url);
    let mut replies = Vec::new();
    for batch in conversations.chunks(50) {
        let mut clients: Vec<_> = batch.iter().map(|_| Client::connect(gateway.port)).collect();
        for step in 0..batch.iter().map(Vec::len).max().unwrap() {
            for (client, pieces) in clients.iter_mut().zip(batch) {
                let Some(piece) = pieces.get(step) else { continue };
                // The gateway may have refused an earlier piece and closed.
                let _ = client.0.get_mut().write_all(&with_token(piece));
            }
            let_gateway_read(gateway.port);
        }
        replies.extend(clients.iter_mut().map(|client| split_replies(&client.rest())));
    }

    let mut forwarded = gateway.stop_and_compare(&backend);
    let mut outcome = |reply: &Message| {
        let id = reply.get("request-id").unwrap_or_else(|| panic!("no id in {reply:?}"));
        let arrived = forwarded.remove(id).as_ref().and_then(Outcome::read_as);
        assert_eq!(arrived.is_some(), reply.status == 200, "{arrived:?} got {reply:?}");
        arrived.unwrap_or(Outcome::Refused(reply.status))
    };
    let outcomes = replies.iter().map(|replies| replies.iter().map(&mut outcome).collect()).collect();
    assert!(forwarded.is_empty(), "no client was answered for {forwarded:?}");
    outcomes
}

fn split_replies(text: &str) -> Vec<Message> {
    let mut bytes = text.as_bytes();
    let mut replies = Vec::new();
    while !bytes.is_empty() {
        let mut reply = Message::read_head(&mut bytes).expect(text);
        reply.read_body(&mut bytes).expect(text);
        replies.push(reply);
    }
    replies
}

fn show(pieces: &[Vec<u8>]) -> String {
    format!("{:?}", pieces.iter().map(|piece| String::from_utf8_lossy(piece)).collect::<Vec<_>>())
}

fn assert_outcomes(conversations: &[Vec<Vec<u8>>], wanted: &[Vec<Outcome>]) {
    for ((outcomes, wanted), pieces) in send_all(conversations).iter().zip(wanted).zip(conversations) {
        assert_eq!(outcomes, wanted, "for {}", show(pieces));
    }
}

#[test]
fn every_framing_is_read_the_same_wherever_it_is_cut() {
    let start = format!("POST /open HTTP/1.1\r\nHost: {HOST}\r\n");
    let mut conversations = Vec::new();
    let mut wanted = Vec::new();
    for (index, framing) in framings("ab").iter().enumerate() {
        let mut pipeline = Pipeline::default();
        pipeline.add(&start, framing, Outcome::forwarded("POST", "/open", "ab"));
        let end = pipeline.bytes.len();
        pipeline.finish();
        // What all the pipelines share is cut in the first alone.
        let places = if index == 0 { 1..pipeline.bytes.len() } else { start.len() - 2..end + 2 };
        conversations.extend(places.clone().map(|place| cut_at(&pipeline.bytes, &[place])));
        conversations.push(cut_at(&pipeline.bytes, &places.collect::<Vec<_>>()));
        conversations.push(vec![pipeline.bytes]);
        wanted.resize(conversations.len(), pipeline.outcomes);
    }
    // Those with many pieces share a batch, which takes a step for each piece.
    let mut cases: Vec<_> = conversations.into_iter().zip(wanted).collect();
    cases.sort_by_key(|(pieces, _)| pieces.len());
    let (conversations, wanted): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    assert_outcomes(&conversations, &wanted);
}

#[test]
fn of_generated_pipelines_exactly_the_authorized_requests_arrive() {
    let mut random = seeded_random();
    let mut conversations = Vec::new();
    let mut wanted = Vec::new();
    for _ in 0..200 {
        let pipeline = Pipeline::random(&mut random);
        conversations.push(cut_at_random(&pipeline.bytes, &mut random));
        conversations.push(vec![pipeline.bytes]);
        wanted.resize(conversations.len(), pipeline.outcomes);
    }
    assert_outcomes(&conversations, &wanted);
}

#[test]
fn of_mutated_pipelines_only_what_was_authorized_arrives() {
    let mut random = seeded_random();
    // Whatever a mutation leaves the gateway waiting for, this ends it.
    let ending = [&[0; BODY_LIMIT + 1][..], b"\r\n\r\n"].concat();
    let mut conversations = Vec::new();
    for _ in 0..300 {
        let mut bytes = Pipeline::random(&mut random).bytes;
        mutate(&mut bytes, &mut random);
        let mut pieces = cut_at_random(&bytes, &mut random);
        pieces.push(ending.clone());
        conversations.push(vec![pieces.concat()]);
        conversations.push(pieces);
    }

    let runtime = runtime();
    let mut compared = 0;
    for (outcomes, pieces) in send_all(&conversations).chunks(2).zip(conversations.chunks(2)) {
        assert_eq!(outcomes[0], outcomes[1], "whole, and as {}", show(&pieces[1]));
        // No model knows the mutated requests, so hyper reads the client's bytes too, as far as it can.
        let sent = runtime.block_on(read_with_hyper(&with_token(&pieces[0][0])));
        for (outcome, request) in outcomes[0].iter().zip(&sent.requests) {
            if let (Outcome::Forwarded { .. }, Some(as_sent)) = (outcome, Outcome::read_as(request)) {
                assert_eq!(*outcome, as_sent, "for {}", show(&pieces[0]));
                compared += 1;
            }
        }
    }
    assert!(compared > 150, "only {compared} requests were compared");
}
