//! The probe, and what a target may answer to it.

use std::io::{BufReader, Write};

use super::support::*;

const LYNC: &str = "00000004-0000-0ff1-ce00-000000000000";

fn offering(target: &Backend, status: u16, values: &[&str]) {
    let fill = |value: &str| value.replace("$R", OTHER_REALM).replace("$P", SHAREPOINT).replace("$I", OUR_ISSUER);
    let reply = values.iter().fold(response(status), |reply, value| reply.header("WWW-Authenticate", fill(value)));
    // The 401 makes the next call probe again.
    target.answer(move |request, _| Some(if is_probe(request) { reply.clone() } else { response(401) }));
}

fn write() -> Message {
    for_jane("POST", "/ews/exchange.asmx?private").body("<a/>")
}

#[test]
fn every_form_of_challenge_is_read() {
    let (server, target) = start_outbound("");
    let upper = format!(
        r#"BEARER Realm="{{{}}}",Client_Id="$P",trusted_issuers="{}@$R""#,
        OTHER_REALM.to_uppercase(),
        OUR_ISSUER.to_uppercase()
    );
    let forms: [(u16, &[&str]); 12] = [
        (401, &[r#"Bearer realm="$R",client_id="$P",trusted_issuers="a@*,$I@$R""#]),
        (401, &[r#"Bearer trusted_issuers="$I@*", client_id="$P", realm="$R""#]),
        (401, &[r#"Bearer realm=" $R ", client_id=" $P", trustedissuers=" a@b, $I@* ""#]),
        (401, &[r#"Bearer realm="$R",client_id="$P",trusted_issuers="""#]),
        (401, &[r#"Bearer realm="$R",client_id="$P""#]),
        (401, &["Bearer realm=$R,trusted_issuers=a@*,$I@*,client_id=$P"]),
        (401, &["NTLM", r#"Basic realm="no""#, r#"Bearer realm="$R",client_id="$P""#, "Negotiate"]),
        (401, &[r#"Negotiate YWJj==, Bearer client_id="$P", realm="$R", Basic realm="no""#]),
        (401, &[r#"Bearer authorization_uri="https://a.example.test""#, r#"Bearer realm="$R",client_id="$P""#]),
        (401, &[r#"Bearer realm="$R",client_id="$P",error_description="ungültig, realm=\"no\"""#]),
        (401, &[&upper]),
        (200, &[r#"Bearer realm="$R",client_id="$P""#]),
    ];
    for (status, values) in forms {
        offering(&target, status, values);
        assert_eq!(send(&server, &write()).verdict(), "401", "{values:?}");
        let audience = format!("{SHAREPOINT}/127.0.0.1:{}@{OTHER_REALM}", target.port);
        assert_eq!(claims(&target.last())["aud"], audience, "{values:?}");
    }
    assert_eq!(traffic(&target), ["probe POST"; 12].join(" "));
    let probe = &target.seen()[0];
    assert_eq!((&*probe.target, probe.field("User"), probe.body.len()), ("/ews/exchange.asmx", None, 0));
}

#[test]
fn exchange_and_lync_name_no_realm_so_it_is_configured() {
    let (server, target) = start_outbound(&format!("realm = '{REALM}'"));
    for principal in [EXCHANGE, LYNC] {
        let types = r#"token_types="app_asserted_user_v1 service_asserted_app_v1""#;
        offering(&target, 401, &[&format!(r#"Bearer client_id="{principal}", trusted_issuers="$I@*", {types}"#)]);
        send(&server, &write());
        assert_eq!(claims(&target.last())["aud"], format!("{principal}/127.0.0.1:{}@{REALM}", target.port));
    }
}

#[test]
fn the_configuration_outranks_the_challenge_and_can_replace_it() {
    let (server, target) = start_outbound(&format!("realm = '{REALM}'\nprincipal = 'lync'"));
    for values in [&[r#"Bearer realm="$R",client_id="$P""#][..], &[]] {
        offering(&target, 401, values);
        send(&server, &write());
        assert_eq!(claims(&target.last())["aud"], format!("{LYNC}/127.0.0.1:{}@{REALM}", target.port));
    }
}

#[test]
fn a_useless_challenge_says_what_to_set_and_gets_no_token() {
    let mut server = with_signer();
    let target = Backend::start();
    // This file has a realm of its own, which must not stand in.
    server.serve(rest(&(signer("me") + &outbound(&target.url))));
    for (value, words) in [
        (r#"Bearer client_id="$P""#, "Set `realm`"),
        (r#"Bearer realm="",client_id="$P""#, "Set `realm`"),
        (r#"Bearer realm="a@b",client_id="$P""#, "Set `realm`"),
        (r#"Bearer realm="$R""#, "Set `principal`"),
        (r#"Bearer realm="$R",client_id="$P/other.example.test""#, "Set `principal`"),
        (r#"Bearer realm="$R",client_id="$P",trusted_issuers="a@*""#, "the signer's `issuer`"),
        (r#"Bearer realm="$R",client_id="$P",trusted_issuers="$I@other""#, "trusted_issuers"),
        ("NTLM", "answers 401 with no Bearer challenge"),
    ] {
        offering(&target, 401, &[value]);
        assert_refusal(&send(&server, &read()), UNREACHABLE, words);
    }
    assert!(target.seen().iter().all(is_probe));
    behind_challenge(&target, |_| response(200));
    assert_eq!(send(&server, &read()).verdict(), "200");
}

#[test]
fn a_path_without_a_challenge_falls_back_to_client_svc() {
    let (server, target) = start_outbound("");
    target.answer(|request, _| {
        Some(if request.target == "/_vti_bin/client.svc" { challenge(REALM) } else { response(200) })
    });
    assert_eq!(send(&server, &for_jane("GET", "/open")).verdict(), "200");
    assert_eq!(traffic(&target), "probe probe GET");
}

fn raw(answer: impl Fn(&Message) -> Vec<u8> + Send + Sync + 'static) -> String {
    let port = listen(move |mut stream| {
        let request = Message::read_head(&mut BufReader::new(&stream))?;
        stream.write_all(&answer(&request))
    });
    format!("http://127.0.0.1:{port}")
}

#[test]
fn interim_answers_to_the_probe_are_skipped() {
    let target = raw(|request| {
        if is_probe(request) {
            [response(100).head(), response(103).head(), challenge(REALM).body("").head()].concat()
        } else {
            response(204).head()
        }
    });
    assert_eq!(send(&start_outbound_to(&target, ""), &read()).verdict(), "204");
}

#[test]
fn a_target_that_is_down_or_answers_nonsense_is_a_502_that_says_which() {
    let (_held, closed) = closed_port();
    let silent = listen(|mut stream| std::io::copy(&mut stream, &mut std::io::sink()).map(drop));
    for (target, more, words) in [
        (format!("http://127.0.0.1:{closed}"), "", "refused"),
        (raw(|_| b"220 mail ready\r\n\r\n".into()), "", "not HTTP"),
        (raw(|_| Vec::new()), "", "closed the connection"),
        (raw(|_| response(500).body("").head()), "", "answers 500"),
        (raw(|_| response(103).head().repeat(50)), "", "answers 103"),
        (format!("http://127.0.0.1:{silent}"), "[limits]\nbackend_timeout = '1s'", "in time"),
    ] {
        assert_refusal(&send(&start_outbound_to(&target, more), &read()), UNREACHABLE, words);
    }
}
