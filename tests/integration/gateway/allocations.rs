//! The allocations of a cached decision, which do not depend on the machine's speed.

use realmgate::harness::{Answer, Call, Harness};

use crate::support::*;

#[test]
fn a_cached_decision_allocates_no_more_than_it_did() {
    let server = TestServer::new();
    server.configure(site(&format!("[[site.route]]\npath = '/sites/a'\napps = '{APP}'\nusers = 's-1-*'")));
    let decider = Harness::load(&server.path("realmgate.toml")).unwrap();
    for (token, most) in [(user_token(SID), 6), (outer(&app_token()).with("nameid", "s-1-a\\b").unsigned(), 8)] {
        let headers =
            &[(http::header::AUTHORIZATION, format!("Bearer {token}").parse().unwrap())].into_iter().collect();
        let target = b"/sites/a/_api/web";
        let client = [127, 0, 0, 1].into();
        let call = Call { method: "GET", host: HOST, target, headers, client, now: now(), cached: true };
        // The cache's own housekeeping allocates now and then, so the least of several counts.
        let counts = (0..20)
            .map(|_| allocation_counter::measure(|| assert_eq!(decider.decide(&call), Answer::Permit)).count_total);
        let least = counts.min().unwrap();
        assert!((1..=most).contains(&least), "{least} allocations, and not at most {most}");
    }
}
