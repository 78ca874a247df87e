//! The rules of policy as the documentation words them, read plainly and slowly.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

/// The lists that a table sets, by key.
pub type Lists = BTreeMap<&'static str, Vec<&'static str>>;

#[derive(Clone, Debug, Default)]
pub struct Route {
    pub path: &'static str,
    pub access: Option<&'static str>,
    pub batch: Option<bool>,
    pub lists: Lists,
}

#[derive(Clone, Debug, Default)]
pub struct Policy {
    pub routes: Vec<Route>,
    /// Of the issuer "one". The issuer "two" vouches for any app and any user.
    pub issuer: Lists,
    /// Of the app "a". The app "b" has no entry.
    pub app: Lists,
    pub app_only: Option<bool>,
    pub block: Lists,
}

#[derive(Clone, Debug)]
pub struct Caller {
    pub issuer: &'static str,
    pub app: &'static str,
    pub scopes: Vec<&'static str>,
    /// Claims and their values; none on an app-only call.
    pub names: Vec<(&'static str, &'static str)>,
    pub nii: Option<&'static str>,
    /// The signer's thumbprint, and the signed token's fingerprint.
    pub key: &'static str,
    pub token: &'static str,
}

#[derive(Clone, Debug)]
pub struct Ask {
    pub client: &'static str,
    /// The request's own, and perhaps an override.
    pub methods: Vec<&'static str>,
    /// The target, and perhaps a destination.
    pub paths: Vec<String>,
    pub caller: Option<Caller>,
}

pub fn segments(path: &str) -> Vec<String> {
    let path = format!("{}/", path.to_lowercase()).replacen("/_api/", "/_vti_bin/client.svc/", 1);
    path.split('/').filter(|segment| !segment.is_empty()).map(Into::into).collect()
}

/// The part from `_vti_bin` or `_layouts` on, unless a page comes first.
fn service(path: &[String]) -> Option<&[String]> {
    let at =
        path.iter().position(|segment| segment == "_vti_bin" || segment == "_layouts" || segment.ends_with(".aspx"))?;
    Some(&path[at..]).filter(|rest| !rest[0].ends_with(".aspx"))
}

fn is_endpoint(path: &[String]) -> bool {
    let files = ["client.svc", "listdata.svc", "sites.asmx"];
    matches!(service(path), Some([folder, file, ..]) if folder == "_vti_bin" && files.contains(&file.as_str()))
}

fn matches(pattern: &[u8], name: &[u8]) -> bool {
    match pattern {
        [] => name.is_empty(),
        [b'*', rest @ ..] => (0..=name.len()).any(|at| matches(rest, &name[at..])),
        [first, rest @ ..] => name.first() == Some(first) && matches(rest, &name[1..]),
    }
}

fn any_matches(patterns: &[&str], name: &str) -> bool {
    patterns.iter().any(|pattern| matches(pattern.to_lowercase().as_bytes(), name.to_lowercase().as_bytes()))
}

impl Caller {
    fn passes(&self, patterns: &[&str]) -> bool {
        self.names.iter().all(|(_, name)| name.matches('@').count() < 2 && any_matches(patterns, name))
    }
}

/// What one path meets: its access, whether batches may pass, and each list that must.
struct Rules {
    access: &'static str,
    batch: bool,
    lists: Vec<(&'static str, Vec<&'static str>)>,
}

impl Policy {
    fn rules(&self, path: &[String]) -> Rules {
        let [web, service] = [(false, Some(path)), (true, service(path))].map(|(under_every_web, path)| {
            let holds = |route: &&Route| {
                let is_service = ["/_api", "/_vti_bin", "/_layouts"].iter().any(|start| route.path.starts_with(start));
                is_service == under_every_web && path.is_some_and(|path| path.starts_with(&segments(route.path)))
            };
            let mut shortest_first: Vec<_> = self.routes.iter().filter(holds).collect();
            shortest_first.sort_by_key(|route| segments(route.path).len());
            shortest_first
        });
        let [web, service] = [web, service].map(|routes| {
            routes.into_iter().fold(Route::default(), |mut sum, route| {
                let opens = route.access != Some("public") || !is_endpoint(path) || is_endpoint(&segments(route.path));
                sum.access = route.access.filter(|_| opens).or(sum.access);
                sum.batch = route.batch.or(sum.batch);
                sum.lists.extend(route.lists.clone());
                sum
            })
        });
        Rules {
            access: if web.access == Some("deny") {
                "deny"
            } else {
                service.access.or(web.access).unwrap_or("endpoints")
            },
            batch: web.batch != Some(false) && service.batch != Some(false),
            lists: web.lists.into_iter().chain(service.lists).collect(),
        }
    }

    /// Every verdict that would be right. Nothing says which of several refusals wins.
    pub fn verdicts(&self, ask: &Ask) -> BTreeSet<&'static str> {
        let mut faults = BTreeSet::new();
        let mut unless = |passes: bool, fault| faults.extend((!passes).then_some(fault));
        let is_public = self.rules(&segments(&ask.paths[0])).access == "public";
        let caller = ask.caller.as_ref().filter(|_| !is_public);
        unless(is_public || caller.is_some(), NO_TOKEN);

        for path in ask.paths.iter().map(|path| segments(path)) {
            let rules = self.rules(&path);
            let is_open = match rules.access {
                "public" => true,
                "token" => !is_public,
                "endpoints" => !is_public && is_endpoint(&path),
                _ => false,
            };
            // Also below a page, where SharePoint finds its services too.
            let is_batch =
                path.iter().skip_while(|s| !s.starts_with('_')).any(|s| s == "$batch" || s == "processquery");
            unless(is_open && (rules.batch || !is_batch), PATH);
            for (key, list) in &rules.lists {
                match (*key, caller) {
                    ("from", _) => {
                        unless(list.iter().any(|net| net.split('.').next() == ask.client.split('.').next()), NETWORK)
                    }
                    ("methods", _) => unless(ask.methods.iter().all(|method| list.contains(method)), METHOD),
                    ("apps", Some(caller)) => unless(list.contains(&caller.app), NOT_APP),
                    ("users", Some(caller)) => unless(!caller.names.is_empty() && caller.passes(list), NOT_USER),
                    ("scopes", Some(caller)) => unless(caller.scopes.iter().any(|scope| list.contains(scope)), SCOPE),
                    _ => {}
                }
            }
        }

        if let Some(caller) = caller {
            let allows = |lists: &Lists, key, value| lists.get(key).is_none_or(|list| list.contains(&value));
            let users_pass = |lists: &Lists| lists.get("users").is_none_or(|list| caller.passes(list));
            if caller.issuer == "one" {
                unless(allows(&self.issuer, "apps", caller.app), "401 app_not_trusted");
                unless(users_pass(&self.issuer), NOT_USER);
            }
            if caller.app == "a" {
                unless(allows(&self.app, "issuers", caller.issuer), "401 app_not_trusted");
                let passes = if caller.names.is_empty() {
                    self.app_only.unwrap_or(!self.app.contains_key("users"))
                } else {
                    users_pass(&self.app) && allows(&self.app, "providers", caller.nii.unwrap_or("none"))
                };
                unless(passes, NOT_USER);
            }
            for (key, list) in &self.block {
                let hits = match *key {
                    "users" => caller.names.iter().any(|(_, name)| any_matches(list, name)),
                    _ => [caller.app, caller.key, caller.token].iter().any(|candidate| list.contains(candidate)),
                };
                unless(!hits, BLOCKED);
            }
        }
        if faults.is_empty() { [if is_public { PASS } else { OK }].into() } else { faults }
    }
}
