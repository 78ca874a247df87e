//! Paths and hosts. An input's lines are the target, the `Destination` and the `Host`.

use percent_encoding::percent_decode;

use super::world::{GATE, HOST, TRIAL_HOST, decide, headers};
use crate::validator::decision::Verdict;
use crate::validator::host::Host;
use crate::validator::request::path::{RequestPath, split_absolute, without_query};
use crate::validator::token::actor::NoCache;

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "/sites/a/_api/web/lists('a%2Fb')/items?$top=1",
        "/_vti_bin/client.svc/$batch",
        "/_api/web/ensureuser('a\\b')",
        "/_layouts/15/x.aspx/(S(a))/y",
        "/public/close/caf%C3%A9.css\n/public/b",
        "/public/closed/a;b:c%252e%25u002e",
        "/files/ａ%20b\nhttps://sp.test/files/c\nSP.test:443",
        "http://sp.test/public/a\n\n[::1]:80",
    ];
    seeds.map(Vec::from).into()
}

pub(super) fn run(data: &[u8]) -> bool {
    let mut lines = data.splitn(3, |byte| *byte == b'\n');
    let [target, destination, host] = [(); 3].map(|()| lines.next().unwrap_or_default());
    if let Some(parsed) = str::from_utf8(host).ok().and_then(Host::parse) {
        assert_eq!(Host::parse(&parsed.to_string()), Some(parsed.clone()));
    }
    let host = if host.is_empty() { HOST.as_bytes() } else { host };
    let decision = decide(host, target, &headers(&[("destination", destination)]), &NoCache);
    assert!(!matches!(decision.verdict, Verdict::Permit(_)), "a permit without a token");
    let is_trial = decision.context.site.is_some_and(|site| GATE.rules().sites[site.index()].label == TRIAL_HOST);
    if matches!(decision.verdict, Verdict::Pass(_)) && !is_trial {
        assert_public(target);
        if !destination.is_empty() && http::HeaderValue::from_bytes(destination).is_ok() {
            assert_public(destination);
        }
    }

    let Ok(path) = RequestPath::parse(split_absolute(target).1) else { return false };
    for reading in [&path.primary, path.lenient()] {
        let text = reading.text();
        assert!(!text.contains(char::is_control), "{text:?}");
        assert!(text.split('/').skip(1).all(|segment| !segment.is_empty()), "{text:?}");
        assert!(text.split(['/', '\\']).all(|segment| !matches!(segment, "." | "..")), "{text:?}");
    }
    assert!(!path.lenient().text().contains('\\'), "{path:?}");
    // A backslash may stand only after the handler, which is a segment that names a file.
    if let Some((before, _)) = path.primary.text().split_once('\\') {
        assert!(before.rsplit('/').skip(1).any(|segment| segment.contains('.')), "{path:?}");
    }
    true
}

/// A second reader, like a simple server's: it decodes once or twice, and resolves dots.
fn assert_public(target: &[u8]) {
    let mut bytes = without_query(split_absolute(target).1).to_vec();
    for _ in 0..2 {
        bytes = percent_decode(&bytes).collect();
        let text = String::from_utf8_lossy(&bytes).to_uppercase();
        let mut kept = Vec::new();
        for segment in text.split(['/', '\\']).map(|segment| segment.split(';').next().unwrap_or_default()) {
            match segment {
                "" | "." => {}
                ".." => drop(kept.pop()),
                _ => kept.push(segment.trim_end_matches(['.', ' '])),
            }
        }
        assert!(kept.first() == Some(&"PUBLIC") && !matches!(kept.get(1), Some(&"CLOSED" | &"_API")), "{text:?}");
    }
}
