//! Rate limits. Most periods are a day, so that nothing refills during a test.

use super::*;

const LIMITED: &str = "429 rate_limited";

fn rate(rate: &str) -> String {
    format!("[[app]]\nid = '{APP}'\nrate = '{rate}'")
}

/// How many of so many requests pass.
fn passing(server: &TestServer, count: usize) -> usize {
    let mut client = Client::connect(server.port());
    let request = api(&app_token());
    let verdicts: Vec<_> = (0..count).map(|_| client.send(&request).verdict()).collect();
    assert!(verdicts.iter().all(|verdict| verdict == OK || verdict == LIMITED), "{verdicts:?}");
    verdicts.iter().filter(|verdict| *verdict == OK).count()
}

#[test]
fn one_budget_serves_all_of_an_apps_connections_and_users() {
    let server = TestServer::serving(rest(&rate("24/d")));
    let passed: usize = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(|| passing(&server, 20))).map(|thread| thread.join().unwrap()).iter().sum()
    });
    assert_eq!((passed, server.backend.count()), (24, 24));
    for token in [user_token("jane"), app(&APP.to_uppercase()).signed()] {
        let reply = server.call(&api(&token));
        assert_eq!(reply.verdict(), LIMITED);
        assert!((3000..=3600).contains(&reply.get("Retry-After").unwrap().parse::<u32>().unwrap()), "{reply:?}");
    }
    assert_eq!(server.verdict(&api(&app(OTHER_APP).signed())), OK);
}

#[test]
fn only_a_permitted_request_spends() {
    let server = TestServer::serving(Config {
        site: &routes("/open access = 'public'"),
        rest: &rate("2/d"),
        ..Config::default()
    });
    let forged = actor().header("x5t", &*key("issuer").x5t).signed_by(key("next"));
    for _ in 0..3 {
        assert_eq!(server.verdict(&api(&forged)), "401 bad_signature");
        assert_eq!(server.verdict(&api(&actor().with("exp", now() - DAY).signed())), "401 expired");
        assert_eq!(server.verdict(&get("/page").bearer(&app_token())), PATH);
        assert_eq!(server.verdict(&get("/open").bearer(&app_token())), OK);
    }
    assert_eq!(passing(&server, 4), 2);
}

#[test]
fn a_reload_is_no_refill() {
    let server = TestServer::serving(rest(&rate("5/d")));
    assert_eq!(passing(&server, 3), 3);
    server.reload(rest(&format!("[[app]]\nid = '{OTHER_APP}'\nrate = '9/d'\n{}", rate("5/d"))));
    assert_eq!(passing(&server, 9), 2);
    for (changed, more) in [("8/d", 3), ("2/d", 0)] {
        server.reload(rest(&rate(changed)));
        assert_eq!(passing(&server, 9), more, "{changed}");
    }
}

#[test]
fn time_refills() {
    let server = TestServer::serving(rest(&rate("2/s")));
    let request = api(&app_token());
    let mut client = Client::connect(server.port());
    let refusal = (0..9999).map(|_| client.send(&request)).find(|reply| reply.status != 200).unwrap();
    assert_eq!((&*refusal.verdict(), refusal.get("Retry-After")), (LIMITED, Some("1")));
    eventually(|| server.verdict(&request), OK);
}

#[test]
fn extreme_rates_load_and_hold() {
    let server = TestServer::serving(rest(&rate("4294967295/ms")));
    assert_eq!(passing(&server, 3), 3);
    server.reload(rest(&rate("1/36500d")));
    assert!(passing(&server, 3) <= 1);
}
