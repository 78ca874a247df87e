//! One reading of the path: examples, and seeded properties against readers written for this test.

use super::wire::*;
use crate::support::*;

const ROUTES: &str = "[[site.route]]\npath = '/files'\naccess = 'token'
[[site.route]]\npath = '/files/secret'\naccess = 'deny'
[[site.route]]\npath = '/secret'\naccess = 'deny'
[[site.route]]\npath = '/_api/secret'\naccess = 'deny'";

#[rustfmt::skip]
const WORDS: [&str; 22] = [
    "files", "files", "FILES", "secret", "Secret", "%73ecret", "%2573ecret", "%u0073ecret", "%C5%BFecret", "_api", "_api",
    "_API", "%5Fapi", "_vti_bin", "client.svc", "page.aspx", "web", "é", "..", ".", "(S(x))", "f('a%27%25%23')",
];
const JOINTS: [&str; 8] = ["//", "%2F", "%2f", "%252F", "\\", "%5C", "%255C", "%EF%BC%8F"];
const TAILS: [&str; 12] = [".", "%20", "%2E", "%252E", ";x", "%3Bx", "::$DATA", "%00", "%09", "%", "%C0%AE", "%2520"];

fn random_target(random: &mut fastrand::Rng) -> String {
    let mut target = String::new();
    for place in 0..random.usize(1..6) {
        target += if place > 0 && random.u8(..6) == 0 { random.choice(JOINTS).unwrap() } else { "/" };
        target += random.choice(WORDS).unwrap();
        target += if random.u8(..6) == 0 { random.choice(TAILS).unwrap() } else { "" };
    }
    target + random.choice(["", "", "/", "?", "?a=/../%zz&b='%2f'+é"]).unwrap()
}

#[test]
fn every_accepted_target_arrives_unchanged() {
    let server = TestServer::serving(site(ROUTES));
    let mut random = fastrand::Rng::with_seed(0xfeed);
    let token = app_token();
    let mut client = Client::connect(server.port());
    let mut accepted = Vec::new();
    for _ in 0..1000 {
        let target = format!("{}{}", random.choice(["", "/files", "/_api"]).unwrap(), random_target(&mut random));
        let reply = client.send(&get(&target).bearer(&token));
        assert!(matches!(reply.status, 200 | 400 | 403), "{target}: {}", reply.verdict());
        accepted.extend((reply.status == 200).then_some(target));
        if reply.get("Connection") == Some("close") {
            client = Client::connect(server.port());
        }
    }
    assert!(accepted.len() > 150, "{}", accepted.len());
    assert_eq!(server.backend.seen().into_iter().map(|seen| seen.target).collect::<Vec<_>>(), accepted);
}

#[test]
fn ordinary_odata_is_never_refused() {
    let server = TestServer::serving(Config::default());
    for target in [
        "/_api/web/GetFileByServerRelativePath(decodedurl='/a%20b/100%25%23.txt')/$value",
        "/_api/web/GetFileByServerRelativeUrl('%2Fsites%2Fa%2Fpage.aspx')",
        "/_api/web/GetFolderByServerRelativeUrl('/a/Acme%20Inc./.hidden/b..c')/Files/add(url='50%2541;x',overwrite=true)",
        "/sites/v1.2/_api/web/lists/getbytitle('O''Neil:%20%E2%80%A6')/items(1)?$filter=A%20eq%20'..%5C'",
        "/_api/web/siteusers(@v)?@v='i%3A0%23.w%7Cdomain%5Cuser'",
        "/_api/web/siteusers/getbyloginname('i:0%23.f|membership|a@example.test')",
        "/_api/web/lists(guid'{52aa6841-b76b-4ed4-a3d7-a259fce1dfa2}')?x=[1]&y={a}|^`",
        "/_api/v2.0/drive/root:/a/b.docx:/content",
        "/sites/Équipe%20(1)/_vti_bin/ListData.svc/$batch",
        "http://sp.example.test/_api/web?a=b",
    ] {
        assert_eq!((&*server.verdict(&good("GET", target)), &*server.backend.last().target), ("200", target));
    }
}

#[test]
fn what_iis_could_read_another_way_is_refused() {
    let server = TestServer::serving(Config::default());
    let inside = [
        "../a",
        "%2e%2E/a",
        "./a",
        "..%2fa",
        "..;/a",
        "..%20/a",
        "%252e%252e/a",
        "a%5c..%5cb",
        "%0d%0a",
        "%c0%ae",
        "%u002e",
        "%2",
    ];
    let before = ["(S(x))", "(A(x)F(y))", "a;b", "a:b", "a%2fb", "a%5cb", "%2561", "a.", "a%20", "_api."];
    let targets =
        inside.map(|text| format!("/_api/{text}")).into_iter().chain(before.map(|text| format!("/{text}/_api/web")));
    for target in targets.chain(["_api/web".into(), "*".into()]) {
        assert_eq!(server.verdict(&good("GET", &target)), "400 bad_request", "{target}");
    }
    assert_eq!(server.verdict(&good("GET", "/page.aspx/_api/web")), "403 path_not_allowed");
    assert_eq!(server.call(&good("GET", "http://other.example.test/_api/web")).status, 400);
}
