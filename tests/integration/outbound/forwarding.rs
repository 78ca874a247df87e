//! What reaches the target, and that nothing reaches anyone else.

use std::io::Write;

use super::support::*;

#[test]
fn requests_and_answers_pass_unchanged() {
    let (server, target) = start_outbound("");
    behind_challenge(&target, |request| response(207).header("X-MiXed", "1").body(request.body.clone()));
    let body: Vec<u8> = (0..1_000_000u32).map(|number| (number % 251) as u8).collect();
    let path = "/_api/web/GetFileByServerRelativePath(decodedurl='/a%20b/100%25%23.txt')?$filter=a%20eq''&@target=x";
    let headers = [("X-HTTP-Method", "MERGE"), ("IF-MATCH", "*"), ("SOAPAction", "\"a\""), ("Cookie", "a=b")];
    let mut client = Client::connect(server.ports("outbound")[0]);
    for method in ["POST", "PUT", "PROPFIND"] {
        let sent = headers.iter().fold(for_jane(method, path), |sent, (name, value)| sent.header(name, value));
        let reply = client.send(&sent.body(body.clone()));
        let seen = target.last();
        assert_eq!((reply.status, &*seen.method, &*seen.target), (207, method, path));
        assert!(seen.body == body && reply.body == body && reply.headers.contains(&("X-MiXed".into(), "1".into())));
        assert!(headers.iter().all(|(name, value)| seen.headers.contains(&(name.to_string(), value.to_string()))));
    }
    client.send(&for_jane("POST", "/_api/contextinfo"));
    assert_eq!(target.last().get("Content-Length"), Some("0"));

    let upload = for_jane("POST", "/a").header("Transfer-Encoding", "chunked").header("Expect", "100-continue");
    assert_eq!(client.send(&upload).status, 100);
    client.0.get_mut().write_all(b"2\r\nab\r\n1\r\nc\r\n0\r\n\r\n").unwrap();
    assert_eq!(Message::read_head(&mut client.0).unwrap().status, 207);
    assert_eq!(target.last().body, b"abc");
}

#[test]
fn the_secret_and_our_headers_stay_here() {
    let (server, target) = start_outbound("");
    let names = ["X-Realmgate-App", "X-Realmgate-Assertion", "X_Realmgate_User", "X-Hop", "Proxy-Authorization"];
    let sent = names.iter().fold(read(), |sent, name| sent.header(name, SECRET));
    assert_eq!(send(&server, &sent.header("Connection", "X-Hop, Authorization")).verdict(), "200");
    assert_eq!(claims(&target.last())["nameid"], JANE);
    let seen = format!("{:?}", target.seen());
    assert!(!seen.contains(SECRET) && !seen.contains("X-Realmgate"), "{seen}");
}

#[test]
fn no_request_redirect_or_challenge_sends_a_token_elsewhere() {
    let (server, target) = start_outbound("");
    let other = Backend::start();
    let url = other.url.clone();
    let host = &other.url[7..];
    let target_host = &target.url[7..];
    let elsewhere = url.clone();
    target.answer(move |_, _| Some(response(302).header("Location", &elsewhere)));
    assert_refusal(&send(&server, &read()), UNREACHABLE, "answers 302");

    let value = format!(r#"Bearer realm="{REALM}",client_id="{SHAREPOINT}",authorization_uri="{url}""#);
    target.answer(move |_, _| Some(response(307).header("Location", &url).header("WWW-Authenticate", &value)));
    for (path, arrives) in [
        ("/a".to_string(), "/a".to_string()),
        (format!("http://{host}/a?b"), "/a?b".into()),
        (format!("HTTPS://{host}/a"), "/a".into()),
        (format!("//{host}/a"), format!("//{host}/a")),
    ] {
        let reply = send(&server, &for_jane("GET", &path).host(host));
        let seen = target.last();
        assert_eq!((reply.status, reply.get("Location")), (307, Some(&*other.url)), "{path}");
        assert_eq!((&seen.target, seen.all("Host")), (&arrives, vec![target_host]));
        assert_eq!(claims(&seen)["aud"], audience(target_host));
    }
    let before = target.count();
    for (method, path) in
        [("CONNECT", host.to_string()), ("GET", format!("ftp://{host}/")), ("GET", format!("@{host}/"))]
    {
        assert_eq!(send(&server, &for_jane(method, &path).host(host)).status, 400, "{path}");
    }
    assert_eq!((other.count(), target.count()), (0, before));
}

#[test]
fn a_method_that_would_echo_the_token_is_refused() {
    let (server, target) = start_outbound("");
    for method in ["TRACE", "TRACK", "trace"] {
        assert_eq!(send(&server, &for_jane(method, "/")).verdict(), "403 method_not_allowed");
    }
    assert_eq!(target.count(), 0);
}

#[test]
fn such_a_method_is_refused_in_an_override_header_too() {
    let (server, target) = start_outbound("");
    for header in ["X-HTTP-Method", "X-HTTP-Method-Override", "X-Method-Override", "x_http_method"] {
        for method in ["TRACE", "TRACK", "trace"] {
            let alone = for_jane("POST", "/").header(header, method);
            let second = for_jane("POST", "/").header(header, "MERGE").header(header, method);
            for sent in [alone, second] {
                assert_eq!(send(&server, &sent).verdict(), "403 method_not_allowed", "{header}: {method}");
            }
        }
    }
    assert_eq!(target.count(), 0);
}

#[test]
fn a_body_of_unclear_length_is_refused() {
    let (server, target) = start_outbound("");
    let coded = for_jane("POST", "/").header("Transfer-Encoding", "gzip, chunked");
    for sent in [Message { body: b"0\r\n\r\n".into(), ..coded }, for_jane("POST", "/").body("a").body("a")] {
        assert_eq!(send(&server, &sent).verdict(), "400 bad_request");
    }
    assert_eq!(target.count(), 0);
}

#[test]
fn a_caller_over_http2_reaches_the_target_under_its_own_name() {
    let (mut server, target) = start_outbound("");
    let entry = outbound(&target.url).replace("http://127.0.0.1:0", "https://127.0.0.1:0");
    server.write("realmgate.toml", signer("me") + &entry + "[[tls]]\ncertificate = 'tls.cer'\nkey = 'tls.key'");
    server.start();
    let url = format!("https://127.0.0.1:{}/a?b", server.ports("outbound")[0]);
    let mut curl = tool("curl");
    curl.args(["-s", "--http2", "-w", "%{http_version} %{http_code}", "-d", "hello", "--oauth2-bearer", SECRET, &url]);
    let output = run(curl.args(["-H", "X-Realmgate-User: jane", "--cacert"]).arg(server.path("tls.cer")), "");
    let seen = target.last();
    assert_eq!((&*output.out, &*seen.target, &*seen.text()), ("2 200", "/a?b", "hello"));
    assert_eq!(seen.all("Host"), [&target.url[7..]]);
}

#[test]
fn the_limits_hold() {
    let (server, target) = start_outbound("[limits]\nbody = '1KiB'\ntarget = '1KiB'\nheaders = '4KiB'");
    assert_eq!(send(&server, &read().header("X-Long", "a".repeat(4096))).verdict(), "431 too_large");
    assert_eq!(send(&server, &for_jane("POST", "/").body([0; 1025])).verdict(), "413 too_large");
    assert_eq!(send(&server, &for_jane("GET", &"/a".repeat(513))).verdict(), "414 too_large");
    assert_eq!(target.count(), 0);
    assert_eq!(send(&server, &for_jane("POST", &"/a".repeat(512)).body([0; 1024])).verdict(), "200");
}
