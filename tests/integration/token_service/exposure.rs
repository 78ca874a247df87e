//! Floods, large bodies and replicas.

use std::io::Write;

use super::support::*;
use crate::support::*;

const LIMITED: &str = "429 slow_down";

#[test]
fn failures_are_limited_by_address_and_never_lock_the_client_out() {
    let mut server = with_keys();
    let issuer = trusting(ACS);
    let service = USUAL.toml(&usual_client());
    server.serve(Config { top: "trusted_proxies = '127.0.0.1'", issuer: &issuer, rest: &service, ..Config::default() });
    let from = |address: &str, form: &Form| call(port(&server), &post(&form.text()).header("X-Forwarded-For", address));
    let wrong = by_secret().with("client_secret", "wrong");
    for number in 1..=30 {
        assert_eq!(from(&format!("2001:db8::{number}"), &wrong).verdict(), BAD_CLIENT);
    }
    for form in [wrong.clone(), by_secret().with("client_id", OTHER_APP), by_assertion("text")] {
        let reply = from("2001:db8::99", &form);
        assert_eq!((&*reply.verdict(), reply.get("Retry-After")), (LIMITED, Some("60")));
    }
    assert_eq!(from("2001:db8:1::1", &wrong).verdict(), BAD_CLIENT);
    assert_eq!(from("2001:db8:1::1", &by_secret()).verdict(), OK);
    assert_eq!(from("2001:db8::1", &by_secret()).verdict(), LIMITED, "a right guess looks like a wrong one");
    for form in [by_assertion(&assertion().signed_by(key("client"))), by_secret()] {
        assert_eq!(from("2001:db8::1", &form).verdict(), OK);
    }
    assert_eq!(from("2001:db8::1", &wrong).verdict(), LIMITED, "a success is no refill");
}

#[test]
fn past_the_limit_a_source_is_served_only_as_a_client_that_it_has_signed_in_as() {
    let other = client(OTHER_APP, &format!("secrets = '{SECRET}'\nhosts = '{HOST}'"));
    let server = serving(&(usual_client() + &other));
    assert_eq!(by_secret().verdict(&server), OK);
    for _ in 0..30 {
        assert_eq!(by_secret().with("client_secret", "wrong").verdict(&server), BAD_CLIENT);
    }
    assert_eq!([APP, OTHER_APP].map(|id| by_secret().with("client_id", id).verdict(&server)), [OK, LIMITED]);
}

#[test]
fn a_forwarding_header_from_anyone_else_does_not_escape_the_limit() {
    let server = serving(&usual_client());
    let wrong = by_secret().with("client_secret", "wrong").text();
    let tries = (0..31).map(|number| post(&wrong).header("X-Forwarded-For", format!("192.0.2.{number}")));
    assert_eq!(tries.map(|request| call(port(&server), &request).verdict()).filter(|got| got == LIMITED).count(), 1);
}

#[test]
fn a_repeated_parameter_is_refused_even_when_it_agrees() {
    let server = serving(&usual_client());
    let good = by_secret().text();
    for more in good.split('&').chain(["client%5Fsecret=x", "resource=", "resource", "x=1&x=1"]) {
        assert_eq!(call(port(&server), &post(&format!("{good}&{more}"))).verdict(), BAD_REQUEST, "{more}");
    }
}

#[test]
fn a_body_has_at_most_64_kib_however_it_is_framed() {
    let server = serving(&usual_client());
    let padded = |length: usize| {
        let start = by_secret().text() + "&pad=";
        format!("{start}{}", "x".repeat(length - start.len()))
    };
    let chunked = |body: String| Message {
        body: format!("{:x}\r\n{body}\r\n0\r\n\r\n", body.len()).into(),
        ..request("POST", ENDPOINT).header("Transfer-Encoding", "chunked")
    };
    for (length, wanted) in [(65_536, OK), (65_537, "413 invalid_request")] {
        assert_eq!(call(port(&server), &post(&padded(length))).verdict(), wanted);
        assert_eq!(call(port(&server), &chunked(padded(length))).verdict(), wanted);
    }
    let announced = request("POST", ENDPOINT).header("Content-Length", 1u64 << 40).header("Expect", "100-continue");
    assert_eq!(call(port(&server), &announced).status, 413);
}

#[test]
fn the_gateway_serves_while_the_service_has_no_connection_left() {
    let mut server = with_keys();
    server.serve(rest(&(USUAL.toml(&usual_client()) + "[limits]\nconnections = 8")));
    let unfinished = post(&by_secret().text()).header("Expect", "100-continue");
    let hold = |_| {
        let mut client = Client::connect(port(&server));
        client.0.get_mut().write_all(&unfinished.head()).unwrap();
        assert_eq!(Message::read_head(&mut client.0).unwrap().status, 100);
        client
    };
    let _held: Vec<_> = (0..8).map(hold).collect();
    assert_eq!(server.verdict(&api(&app_token())), OK);
}

#[test]
fn the_gateway_serves_while_many_clients_get_tokens() {
    let server = serving(&usual_client());
    std::thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| (0..8).for_each(|_| assert_eq!(by_secret().verdict(&server), OK)));
        }
        let token = by_secret().token(&server);
        (0..20).for_each(|_| assert_eq!(server.verdict(&api(&token)), OK));
    });
}

#[test]
fn replicas_need_only_the_same_files() {
    let [one, two] = [(); 2].map(|()| serving(&usual_client()));
    let form = by_assertion(&assertion().signed_by(key("client")));
    assert_eq!(two.verdict(&api(&form.token(&one))), OK);
    assert_eq!(one.verdict(&api(&form.token(&two))), OK);
    let [first, second] = [&one, &two].map(|server| call(port(server), &get("/metadata/json/1")).json());
    assert_eq!(first, second);
}

#[test]
fn a_trusted_proxy_that_reports_plain_http_is_refused() {
    let mut server = with_keys();
    let service = USUAL.toml(&usual_client());
    server.serve(Config { top: "trusted_proxies = '127.0.0.1'", rest: &service, ..Config::default() });
    for request in [post(&by_secret().text()), get("/metadata/json/1")] {
        let over = |scheme: &str| call(port(&server), &request.clone().header("X-Forwarded-Proto", scheme)).verdict();
        assert_eq!([over("http"), over("HTTP")], ["403 invalid_request"; 2]);
        assert_eq!(over("https"), OK);
        assert_eq!(call(port(&server), &request).verdict(), OK, "a proxy that says nothing passes");
    }
}

#[test]
fn a_local_caller_that_is_no_trusted_proxy_is_not_asked_about_the_scheme() {
    let server = serving(&usual_client());
    assert_eq!(call(port(&server), &post(&by_secret().text()).header("X-Forwarded-Proto", "http")).verdict(), OK);
}
