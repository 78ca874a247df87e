//! How far a suggested entry reaches for a logged path.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::gateway::config::route;
use crate::validator::request::path::{RequestPath, segments};
use crate::validator::text::is_invisible;

/// SharePoint's usual managed paths. Each name below one is a site collection of its own.
const MANAGED_PATHS: [&str; 4] = ["sites", "teams", "personal", "portals"];
/// What would be an escape, a wildcard, a query or a variable in the configuration.
const SPECIAL: &AsciiSet = &CONTROLS.add(b'%').add(b'*').add(b'?').add(b'#').add(b'$').add(b'"');

/// The entry of `paths` that covers this path, and not much more. `None` if only the whole host would.
pub(super) fn scope_of(path: &RequestPath) -> Option<String> {
    let text = path.primary.text();
    let service = path.primary.service();
    let web: Vec<_> = segments(text.strip_suffix(service.unwrap_or_default())?).skip(1).collect();
    let managed = web.iter().take(2).position(|name| MANAGED_PATHS.contains(name));
    let kept = match (managed, service) {
        (Some(at), _) if web.len() > at + 1 => web.get(..at + 2)?.to_vec(),
        // The root web, a managed path and one such as `/my` hold other site collections, so only the service is opened.
        (_, Some(service)) if web.len() <= 1 || managed.is_some() => [web, service_root(service)].concat(),
        (_, Some(_)) => web,
        (Some(_), None) => return None,
        (None, None) => vec![*web.first()?],
    };
    let scope: String = kept.iter().map(|segment| format!("/{}", escape(segment))).collect();
    route::path(&scope).ok().filter(|(_, prefix)| path.is_within(prefix)).map(|_| scope)
}

fn service_root(service: &str) -> Vec<&str> {
    match segments(service).skip(1).take(2).collect::<Vec<_>>()[..] {
        ["_vti_bin", "client.svc"] => vec!["_api"],
        ["_vti_bin", file] => vec!["_vti_bin", file],
        ref other => other.iter().take(1).copied().collect(),
    }
}

/// Leaves letters of any script readable.
fn escape(segment: &str) -> String {
    let escape_char = |c: char| {
        let is_readable = c.is_alphanumeric() && !is_invisible(c);
        if is_readable { c.to_string() } else { utf8_percent_encode(c.encode_utf8(&mut [0; 4]), SPECIAL).to_string() }
    };
    segment.chars().map(escape_char).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scope_is_a_site_collection_or_one_service_of_the_root_web() {
        for (path, scope) in [
            ("/sites/HR/team/_api/web/files('a.docx')", Some("/sites/hr")),
            ("/my/personal/jane/Documents/a.docx", Some("/my/personal/jane")),
            ("/departments/hr/_api/web", Some("/departments/hr")),
            ("/my/_api/web", Some("/my/_api")),
            ("/_api/web", Some("/_api")),
            ("/_vti_bin/ListData.svc/Tasks", Some("/_vti_bin/listdata.svc")),
            ("/_layouts/15/a.aspx", Some("/_layouts")),
            ("/sites/_api/web", Some("/sites/_api")),
            ("/EWS/Exchange.asmx", Some("/ews")),
            ("/sites/caf%C3%A9%20*$%7Bx%7D/_api/web", Some("/sites/café %2A%24{x}")),
            ("/", None),
            ("/sites", None),
            ("/sites/a;b/c", None),
        ] {
            assert_eq!(scope_of(&RequestPath::parse(path.as_bytes()).unwrap()).as_deref(), scope, "{path}");
        }
    }
}
