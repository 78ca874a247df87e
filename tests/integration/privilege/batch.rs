//! A `$batch` is read, and each part is authorized as a request.

use super::support::*;

const HR: &str = "GET https://sp.example.test/sites/hr/_api/web";
const BOARD: &str = "GET /sites/board/_api/web";
const INSPECT: &str =
    "[[site.route]]\npath = '/'\nbatch = 'inspect'\n[[site.route]]\npath = '/sites/board'\naccess = 'deny'\n";

fn chunked(head: Message, body: &str) -> Vec<u8> {
    let chunks = body
        .as_bytes()
        .chunks(1000)
        .map(|chunk| [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
    [head.header("Transfer-Encoding", "chunked").head()]
        .into_iter()
        .chain(chunks)
        .chain([b"0\r\n\r\n".into()])
        .flatten()
        .collect()
}

#[test]
fn one_refused_part_refuses_the_whole_and_nothing_goes_on() {
    let server = TestServer::serving(rest(&reader("")));
    let other_token = format!("{HR}\nAuthorization: Bearer {}", other_app_token());
    for (second, verdict) in [
        (BOARD, NO_PATH),
        ("DELETE web/lists", NO_METHOD),
        ("GET web\nX_HTTP_Method: DELETE", NO_METHOD),
        ("GET web\nDestination: /sites/board/_api/a", NO_PATH),
        ("GET SP.AppContextSite(@t)/web?@t='/'", NO_PATH),
        ("GET /sites/hr/Documents/a.docx", NO_PATH),
        ("GET ../../board/_api/web", UNREADABLE),
        ("GET web\\..\\..\\..\\board", UNREADABLE),
        ("GET /sites/hr;x/_api/web", UNREADABLE),
        ("GET https://other.test/sites/hr/_api/web", UNREADABLE),
        ("GET //sites/hr/_api/web", UNREADABLE),
        ("GET $1/lists", UNREADABLE),
        ("POST $batch", UNREADABLE),
        ("GET web\nHost: other.test", UNREADABLE),
        ("GET web\nX-Realmgate-User: admin", UNREADABLE),
        ("GET web\nX-Original-URL: /sites/board", UNREADABLE),
        (&other_token, UNREADABLE),
    ] {
        let (seen, record) = recorded(&server, &batch(&[HR, second]));
        assert_eq!(seen, verdict, "{second}");
        assert!(record["hint"].as_str().unwrap().starts_with("In part 2 "), "{record}");
    }
    assert_eq!(server.verdict(&batch(&[HR]).header("Content-Encoding", "gzip")), UNREADABLE);
    assert_eq!(server.verdict(&batch(&[HR]).header("Content-Type", "multipart/mixed; boundary=c")), UNREADABLE);
    assert_eq!(server.verdict(&batch(&[HR]).header("X-HTTP-Method", "DELETE")), NO_METHOD);
    assert_eq!(server.backend.count(), 0);
}

#[test]
fn every_spelling_of_the_endpoint_is_read() {
    let server = TestServer::serving(rest(&reader("")));
    for endpoint in [
        "_api/$batch",
        "_API/%24Batch/",
        "_vti_bin/client.svc/$batch?a=b",
        "_vti_bin/ListData.svc/$batch",
        "_api//$batch",
        "_api/%2524batch",
    ] {
        let send = |line| server.verdict(&batch_head(&format!("/sites/hr/{endpoint}")).body(batch_body(&[line])));
        assert_eq!([send(HR), send(BOARD)], [OK, NO_PATH], "{endpoint}");
    }
    assert_eq!(server.verdict(&batch_head("/sites/board/_api/$batch").body(batch_body(&[HR]))), NO_PATH);
}

#[test]
fn an_allowed_body_arrives_byte_for_byte_however_it_is_framed() {
    let server = TestServer::serving(rest(&reader("")));
    let long = format!("GET http://SP.example.test:80/sites/hr/_api/web?a={}\nHost: {HOST}", "é".repeat(500));
    let body = batch_body(&[long.as_str(); 300]);
    let head = || batch_head("/sites/hr/_api/$batch");
    let mut client = Client::connect(server.port());
    assert_eq!(client.send(&head().body(body.clone())).status, 200);
    client.put(chunked(head(), &body));
    assert_eq!(client.message().status, 200);
    client.put(head().header("Expect", "100-continue").header("Content-Length", body.len()).head());
    assert_eq!(client.head().status, 100);
    client.put(&body);
    assert_eq!(client.message().status, 200);
    assert_eq!(server.backend.seen().iter().filter(|seen| seen.text() == body).count(), 3);
    for record in server.records(3) {
        assert_eq!(record["parts"], json!([{"method": "GET", "path": "/sites/hr/_api/web"}]));
        assert_eq!(record["bytes_in"], body.len());
    }
}

#[test]
fn only_a_verified_callers_batch_within_the_limit_is_invited() {
    let server = TestServer::serving(Config { site: INSPECT, ..rest("[limits]\nbatch = '4KiB'") });
    let waiting = |head: Message, length| {
        begin(server.port(), &head.header("Expect", "100-continue").header("Content-Length", length)).head()
    };
    let stranger = request("POST", "/_api/$batch").bearer(&actor().signed_by(key("stranger")));
    assert_eq!(waiting(stranger, 100).verdict(), UNKNOWN_KEY);
    assert_eq!(waiting(batch_head("/_api/$batch"), 5000).verdict(), "413 too_large");
    let mut client = Client::connect(server.port());
    client.put(chunked(batch_head("/_api/$batch"), &batch_body(&[HR; 100])));
    assert_eq!(client.head().verdict(), "413 too_large");
}

#[test]
fn a_route_inspects_the_batches_of_every_app_and_refuses_what_it_cannot_read() {
    let more = "[[site.route]]\npath = '/sites/hr'\naccess = 'backend'\nmethods = ['GET']";
    let server = TestServer::serving(site(&format!("{INSPECT}{more}")));
    assert_eq!([HR, BOARD, "POST web"].map(|line| server.verdict(&batch(&[line]))), [OK, NO_PATH, NO_METHOD]);
    assert_eq!(server.verdict(&call_of(&format!("POST {CSOM}"))), NO_PATH);
    assert_eq!(server.verdict(&request("POST", "/sites/hr/_api/$batch").body(batch_body(&[HR]))), NO_PATH);
}

#[test]
fn an_entry_loosens_no_route() {
    for (key, verdict) in [("methods = 'GET'", NO_METHOD), ("batch = false", NO_PATH)] {
        let server =
            TestServer::serving(Config { site: &format!("[[site.route]]\npath = '/'\n{key}"), ..rest(&reader("")) });
        assert_eq!(server.verdict(&batch(&[HR])), verdict);
    }
}

#[test]
fn a_trial_reports_a_batch_and_forwards_it_whole() {
    let limit = "[limits]\nbatch = '4KiB'";
    for (site, app) in [(TRIAL, reader("")), ("", reader("enforce = false"))] {
        let server = TestServer::serving(Config { site, ..rest(&(app + limit)) });
        let large = batch_body(&[HR; 1000]);
        for (body, reason) in [
            (batch_body(&[BOARD]), "path_not_allowed"),
            ("?".into(), "bad_request"),
            (batch_body(&["GET $1"]), "bad_request"),
            (large.clone(), "too_large"),
        ] {
            let (verdict, record) = recorded(&server, &batch_head("/sites/hr/_api/$batch").body(body.clone()));
            assert_eq!(
                (verdict.as_str(), &record["decision"], &record["reason"]),
                (OK, &json!("observed"), &json!(reason))
            );
            assert_eq!(server.backend.last().text(), body);
        }
        let mut client = Client::connect(server.port());
        client.put(chunked(batch_head("/sites/hr/_api/$batch"), &large));
        assert_eq!((client.message().status, server.backend.last().text()), (200, large));
    }
}

#[test]
fn a_trial_records_the_first_parts_where_no_rule_asks_for_them() {
    let server = TestServer::serving(site(TRIAL));
    let lines: Vec<_> =
        (0..120).map(|index| format!("POST web/items({index})?secret=1\nX-HTTP-Method: MERGE")).collect();
    let (_, record) = recorded(&server, &batch(&lines.iter().map(String::as_str).collect::<Vec<_>>()));
    assert_eq!(
        record["parts"][99],
        json!({"method": "POST", "path": "/sites/hr/_api/web/items(99)", "overrides": ["MERGE"]})
    );
    assert_eq!(
        (&record["decision"], &record["parts"][100], &record["parts_omitted"]),
        (&json!("allowed"), &Value::Null, &json!(20))
    );
}

#[test]
fn one_apps_unfinished_batches_leave_room_for_another_app() {
    let server = TestServer::serving(site(INSPECT));
    let large = || {
        begin(
            server.port(),
            &batch_head("/_api/$batch").header("Expect", "100-continue").header("Content-Length", 8 << 20),
        )
    };
    let mut holders: Vec<_> = (0..4).map(|_| large()).collect();
    assert!(holders.iter_mut().all(|holder| holder.head().status == 100));
    assert_eq!(large().head().verdict(), OVERLOADED);
    let by_other = request("POST", "/_api/$batch")
        .bearer(&other_app_token())
        .header("Content-Type", "multipart/mixed; boundary=b");
    assert_eq!(server.verdict(&by_other.body(batch_body(&[HR]))), OK);
    drop(holders);
    assert_eq!(large().head().status, 100);
}

#[test]
fn forward_auth_refuses_a_batch_that_must_be_read() {
    let server =
        TestServer::serving(rest(&(reader("") + "[forward_auth]\nlisten = 'http://127.0.0.1:0'\nstyle = 'envoy'")));
    let port = server.ports("forward_auth")[0];
    assert_eq!(
        [call_of("GET /sites/hr/_api/web"), batch(&[HR])].map(|request| call(port, &request).verdict()),
        [OK, NO_PATH]
    );
}

#[test]
fn a_file_named_like_the_endpoint_frees_no_post() {
    let server = TestServer::serving(rest(&reader("")));
    for path in ["web/files('a')/moveTo(newurl='/sites/hr/$batch.docx')", "web/$batch", "$batch/../web", "$batchx"] {
        assert_ne!(
            server.verdict(&batch_head(&format!("/sites/hr/_api/{path}")).body(batch_body(&[HR]))),
            OK,
            "{path}"
        );
    }
}

#[test]
fn a_page_before_the_service_hides_no_batch_and_no_csom() {
    let apps = format!("[[app]]\nid = '{APP}'\n[[app.allow]]\npaths = '/sites/hr'");
    let server = TestServer::serving(Config { site: "[[site.route]]\npath = '/'\naccess = 'token'", ..rest(&apps) });
    for service in ["_api/$batch", "_vti_bin/client.svc/ProcessQuery"] {
        assert_eq!(
            server.verdict(&batch_head(&format!("/sites/hr/a.aspx/{service}")).body(batch_body(&[BOARD]))),
            NO_PATH
        );
    }
}

#[test]
fn a_long_base_path_is_bounded_in_the_work_and_in_the_record() {
    let server = TestServer::serving(rest(&reader("")));
    let lines: Vec<_> = (0..1000).map(|index| format!("GET a{index}")).collect();
    let lines: Vec<_> = lines.iter().map(String::as_str).collect();
    let send = |parts| {
        recorded(&server, &batch_head(&format!("/sites/hr/{}/_api/$batch", "w".repeat(2000))).body(batch_body(parts)))
    };
    assert_eq!(send(&lines).0, UNREADABLE);
    let (verdict, record) = send(&lines[..100]);
    assert!(verdict == OK && record.to_string().len() < 32 << 10);
}

#[test]
fn a_trial_ends_the_chunks_of_an_empty_batch() {
    let server = TestServer::serving(site(TRIAL));
    let mut client = Client::connect(server.port());
    client.put(chunked(batch_head("/_api/$batch"), ""));
    assert_eq!(client.message().status, 200);
    assert_eq!(client.send(&batch_head("/_api/$batch").body("")).status, 200);
}

#[test]
fn a_batch_over_http2_is_read_across_its_frames() {
    let server = TestServer::serving(Config { rest: &format!("{TLS}\n{}", reader("")), ..https() });
    let mut client = H2::connect(server.port());
    for (line, verdict) in [(BOARD, NO_PATH), (HR, OK)] {
        let body: &str = batch_body(&[HR, line]).leak();
        let (start, end) = body.split_at(body.len() / 2);
        assert_eq!(client.send(&batch_head("/sites/hr/_api/$batch"), &[start, end, ""]).verdict(), verdict);
    }
    assert_eq!((server.backend.count(), server.backend.last().text()), (1, batch_body(&[HR, HR])));
}

#[test]
fn a_part_or_a_destination_at_another_port_meets_the_hosts_of_entries_and_issuers() {
    let [own, other] = [8443, 9443].map(|port| format!("{HOST}:{port}"));
    let hosts = format!("hosts = ['{own}', '{other}']");
    let entry = |hosts: &str| format!("[[app]]\nid = '{APP}'\n[[app.allow]]\nhosts = {hosts}");
    let both = entry(&format!("['{own}', '{other}']"));
    let narrow_issuer = issuer_with(&format!("certificates = 'issuer.cer'\nsites = '{own}'"));
    for (config, verdict) in [
        (rest(&both), OK),
        (rest(&entry(&format!("'{own}'"))), NO_PATH),
        (Config { rest: &both, ..issuer(&narrow_issuer) }, UNREADABLE),
    ] {
        let server = TestServer::serving(Config { site: &hosts, ..config });
        let token = actor().with("aud", audience(&own)).signed();
        let calls = |named: &str| {
            let call = |method, target| request(method, target).host(&own).bearer(&token);
            let batch = |part: String| {
                let head = call("POST", "/_api/$batch").header("Content-Type", "multipart/mixed; boundary=b");
                head.body(batch_body(&[&part]))
            };
            [
                batch(format!("DELETE https://{named}/_api/web")),
                batch(format!("DELETE web\nHost: {named}")),
                call("MOVE", "/_api/a").header("Destination", format!("https://{named}/_api/b")),
            ]
        };
        assert_eq!(calls(&own).map(|call| server.verdict(&call)), [OK; 3]);
        assert_eq!(calls(&other).map(|call| server.verdict(&call)), [verdict; 3]);
    }
}
