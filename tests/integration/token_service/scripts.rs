//! Token requests as scripts send them: multipart, JSON, in the query, or with something else for the realm.

use super::support::*;
use crate::broker::support::broker;
use crate::support::*;

const BROKER: &str = "/adfs/oauth2/token";

fn multipart(path: &str, encoded: &str) -> Message {
    let part = |(name, value)| format!("--edge\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n");
    let body = form_urlencoded::parse(encoded.as_bytes()).map(part).collect::<String>() + "--edge--\r\n";
    request("POST", path).header("Content-Type", "multipart/form-data; boundary=edge").body(body)
}

#[test]
fn curl_gets_a_token_with_a_multipart_form() {
    let server = serving(&usual_client());
    for form in [by_secret(), by_assertion(&assertion().signed_by(key("client")))] {
        let mut curl = tool("curl");
        for (name, value) in form_urlencoded::parse(form.text().as_bytes()) {
            curl.args(["--form-string", &format!("{name}={value}")]);
        }
        let output = run(curl.args(["-s", &format!("http://127.0.0.1:{}{ENDPOINT}", port(&server))]), "");
        assert!(output.out.contains("access_token"), "{output:?}");
    }
    let wrong = multipart(ENDPOINT, &by_secret().with("client_secret", "other").text());
    assert_eq!(call(port(&server), &wrong).verdict(), BAD_CLIENT);
}

#[test]
fn both_endpoints_keep_every_rule_for_every_form() {
    let service = serving(&usual_client());
    let broker = broker();
    for (server, port, path, form) in [
        (&service, port(&service), ENDPOINT, by_secret().text()),
        (&broker, broker.ports("broker")[0], BROKER, format!("grant_type=srv_challenge&client_secret={SECRET}")),
    ] {
        let plain = |body: &str| request("POST", path).body(body);
        for request in [
            multipart(path, &form),
            plain(&form).header("Content-Type", "application/json"),
            plain(&form).header("Content-Type", "multipart/form-data; boundary=edge"),
        ] {
            assert_eq!(call(port, &request).verdict(), OK);
        }
        let whole = multipart(path, &form);
        let unclosed = whole.text().replace("--edge--", "");
        let json = json!({"grant_type": "client_credentials", "client_secret": SECRET}).to_string();
        for (request, status, words) in [
            (multipart(path, &format!("{form}&client_secret=b")), 400, "client_secret is repeated"),
            (multipart(path, &format!("{form}&{SECRET}&{SECRET}")), 400, "A parameter is repeated"),
            (multipart(path, "grant_type="), 400, "grant_type is missing"),
            (multipart(path, &format!("{form}&a={}", "a".repeat(64 << 10))), 413, "64 KiB"),
            (plain(&whole.text()).header("Content-Type", "multipart/form-data"), 400, "boundary"),
            (plain(&unclosed).header("Content-Type", "multipart/form-data; boundary=edge"), 400, "no closing boundary"),
            (plain(&json), 400, "JSON"),
            (post_to(&format!("{path}?{form}"), ""), 400, "query"),
            (get(&format!("{path}?{form}")), 405, "query"),
        ] {
            let reply = call(port, &request);
            assert!(reply.status == status && reply.text().contains(words), "{words}: {}", reply.text());
            assert!(!format!("{}{}", reply.text(), server.record_of(&reply)).contains(SECRET));
        }
        assert!(!server.log().contains(SECRET));
    }
}

#[test]
fn a_hint_says_what_stands_in_place_of_the_realm() {
    let server = serving(&usual_client());
    let hint = |request: Message, verdict: &str| {
        let reply = call(port(&server), &request);
        assert_eq!(reply.verdict(), verdict);
        server.record_of(&reply)["hint"].as_str().unwrap().to_string()
    };
    for (realm, words) in [("", "an empty realm"), ("tenant.example.test", "a domain"), (OTHER_REALM, "another GUID")] {
        let misdirected = assertion().with("aud", format!("{ACS}/sts.example.test@{realm}")).signed_by(key("client"));
        for hint in [
            hint(post_to(&format!("/{realm}{ENDPOINT}"), &by_secret().text()), "404 invalid_request"),
            hint(get(&format!("/{realm}/metadata/json/1")), "404 invalid_request"),
            hint(post(&by_secret().with("client_id", &format!("{APP}@{realm}")).text()), BAD_CLIENT),
            hint(post(&by_secret().with("resource", &format!("{SHAREPOINT}/{HOST}@{realm}")).text()), BAD_RESOURCE),
            hint(post(&by_assertion(&misdirected).text()), BAD_GRANT),
        ] {
            assert!(hint.contains(words) && hint.contains(REALM), "{hint}");
        }
    }
    for (realm, words) in [(&*format!("{{{REALM}}}"), "in braces"), ("$realm", "a variable's name")] {
        let hint = hint(post_to(&format!("/{realm}{ENDPOINT}"), &by_secret().text()), "404 invalid_request");
        assert!(hint.contains(words), "{hint}");
    }
    let joined = by_secret().with("client_id", &format!("{APP}@{REALM}:private"));
    assert!(!hint(post(&joined.text()), BAD_CLIENT).contains("private"));
    let split = post_to(&format!("{ENDPOINT}?client_secret={SECRET}"), &by_secret().without("client_secret").text());
    assert!(hint(split, BAD_CLIENT).starts_with("client_secret is in the URL's query"));
}

#[test]
fn an_exact_realm_keeps_its_capitals_in_the_token() {
    let mut server = with_keys();
    server.write("realmgate.toml", format!("realm = 'exact:Contoso'\n{}", USUAL.toml(&usual_client())));
    server.start();
    let form = by_secret().with("client_id", APP).with("resource", &format!("{SHAREPOINT}/{HOST}@contoso"));
    assert_eq!(token_part(&form.token(&server), 1)["aud"], format!("{SHAREPOINT}/{HOST}@Contoso"));
}
