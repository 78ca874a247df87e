//! Random policies and requests, over so few names that they often meet.

use aws_lc_rs::digest::{SHA256, digest};
use fastrand::Rng;

use super::model::*;
use super::*;

const WEBS: [&str; 6] = ["", "/s", "/s/é", "/s/é/x", "/sx", "/s/p.aspx"];
const TAILS: [&str; 11] = [
    "/",
    "/f.docx",
    "/_api/web",
    "/_api/web/lists",
    "/_api/search",
    "/_api/$batch",
    "/_vti_bin/client.svc/ProcessQuery",
    "/_vti_bin/listdata.svc",
    "/_vti_bin/other.asmx",
    "/_layouts/15/a.png",
    "/_api",
];
const ROUTES: [&str; 14] = [
    "/",
    "/s",
    "/S/É",
    "/s/é/x/",
    "/s/_api",
    "/s/_vti_bin",
    "/s/é/_api/web",
    "/_api",
    "/_api/web",
    "/_vti_bin/client.svc/search",
    "/_vti_bin",
    "/_vti_bin/listdata.svc",
    "/_layouts",
    "/_layouts/15",
];
const METHODS: [&str; 3] = ["GET", "POST", "MOVE"];
const PATTERNS: [&str; 8] = ["*", "*@a.test", "J*@*", "HR\\*", "*\\kim", "jane@b.test", "*a*e*", "ÅSA@A.test"];
const USERS: [&str; 7] = ["jane@a.test", "Jane@B.test", "åsa@a.test", "hr\\kim", "it\\Kim", "j@b.test@a.test", "bob"];
const PROVIDERS: [&str; 2] = [AD, "urn:office:idp:forms:sql"];

fn pick<T: Clone>(rng: &mut Rng, all: &[T]) -> T {
    all[rng.usize(..all.len())].clone()
}

pub struct Sampler {
    pub rng: Rng,
    /// Signing is slow, so these serve all requests.
    actors: Vec<(Caller, String)>,
}

impl Sampler {
    pub fn new(seed: u64) -> Self {
        let actor = |n: usize| {
            let (issuer, signer) = [("one", key("issuer")), ("two", key("next"))][n % 2];
            let id = ["a", "b"][n / 2 % 2];
            let scopes = [vec![], vec!["r"], vec!["w", "r"]][n / 4].clone();
            let text = app(id).with("iss", at_realm(issuer)).with("scp", scopes.join(" ")).signed_by(signer);
            let hash = digest(&SHA256, text.rsplit_once('.').unwrap().0.as_bytes());
            let token = hash.as_ref()[..16].iter().map(|byte| format!("{byte:02x}")).collect::<String>().leak();
            (Caller { issuer, app: id, scopes, names: vec![], nii: None, key: &signer.thumbprint, token }, text)
        };
        Self { rng: Rng::with_seed(seed), actors: (0..12).map(actor).collect() }
    }

    /// What a list under this key may hold.
    pub fn values(&self, key: &str) -> Vec<&'static str> {
        match key {
            "from" => vec!["10.0.0.0/8", "127.0.0.0/8"],
            "methods" => METHODS.into(),
            "apps" => vec!["a", "b"],
            "users" => PATTERNS.into(),
            "scopes" => vec!["r", "w"],
            "issuers" => vec!["one", "two"],
            "providers" => PROVIDERS.into(),
            "keys" => self.actors[..2].iter().map(|(caller, _)| caller.key).collect(),
            _ => self.actors.iter().map(|(caller, _)| caller.token).collect(),
        }
    }

    fn lists(&mut self, keys: &[&'static str], percent_listed: u8) -> Lists {
        let mut lists = Lists::new();
        for key in keys {
            let mut values = self.values(key);
            values.retain(|_| self.rng.u8(..100) < percent_listed);
            lists.extend((self.rng.u8(..4) == 0).then_some((*key, values)));
        }
        lists
    }

    pub fn policy(&mut self) -> Policy {
        let mut paths = ROUTES;
        self.rng.shuffle(&mut paths);
        let accesses = [None, None, Some("endpoints"), Some("token"), Some("public"), Some("public"), Some("deny")];
        let count = self.rng.usize(..8);
        let route = |path: &&'static str| Route {
            path,
            access: pick(&mut self.rng, &accesses),
            batch: pick(&mut self.rng, &[None, None, Some(true), Some(false)]),
            lists: self.lists(&["from", "methods", "apps", "users", "scopes"], 65),
        };
        Policy {
            routes: paths[..count].iter().map(route).collect(),
            issuer: self.lists(&["apps", "users"], 60),
            app: self.lists(&["issuers", "users", "providers"], 50),
            app_only: pick(&mut self.rng, &[None, None, Some(true), Some(false)]),
            block: self.lists(&["apps", "users", "keys", "tokens"], 20),
        }
    }

    pub fn request(&mut self) -> (Ask, Message) {
        let rng = &mut self.rng;
        let paths: Vec<_> =
            (0..pick(rng, &[1, 1, 1, 2])).map(|_| [pick(rng, &WEBS), pick(rng, &TAILS)].concat()).collect();
        let methods: Vec<_> = (0..pick(rng, &[1, 1, 2])).map(|_| pick(rng, &METHODS)).collect();
        let mut message = request(methods[0], &respell(rng, &paths[0]));
        if let Some(path) = paths.get(1) {
            message = message.header("Destination", format!("https://{HOST}{}", respell(rng, path)));
        }
        if let Some(method) = methods.get(1) {
            message = message.header(pick(rng, &["X-HTTP-Method", "X_Method_Override"]), method);
        }
        let (mut caller, mut token) = pick(rng, &self.actors);
        if rng.u8(..4) > 0 {
            caller.names.push((pick(rng, &["nameid", "nid", "upn"]), pick(rng, &USERS)));
            caller.names.extend(rng.bool().then(|| (pick(rng, &["smtp", "sip", "msexchuid"]), pick(rng, &USERS))));
            caller.nii = pick(rng, &[None, Some(PROVIDERS[0]), Some(PROVIDERS[1])]);
            let start = outer(&token).without("nameid").with("iss", at_realm(caller.app)).with("nii", caller.nii);
            token = caller.names.iter().fold(start, |token, (claim, name)| token.with(claim, *name)).unsigned();
        }
        let caller = (rng.u8(..8) > 0).then_some(caller);
        let message = if caller.is_some() { message.bearer(&token) } else { message };
        (Ask { client: pick(rng, &["10.1.2.3", "127.0.0.1"]), methods, paths, caller }, message)
    }
}

/// Another way to write the same path.
fn respell(rng: &mut Rng, path: &str) -> String {
    let path = if rng.bool() { path.replace("_api", "_vti_bin/client.svc") } else { path.into() };
    let spell = |c: char| {
        let cased: String = if rng.u8(..4) == 0 { c.to_uppercase().collect() } else { c.into() };
        match (c, rng.u8(..6) == 0 || !c.is_ascii()) {
            ('/', true) => "//".into(),
            (_, true) => cased.bytes().map(|byte| format!("%{byte:02x}")).collect(),
            (_, false) => cased,
        }
    };
    path.chars().map(spell).collect()
}

impl Policy {
    /// The test server needs the key named "next".
    pub fn decider(&self, server: &TestServer) -> Decider {
        let lists =
            |lists: &Lists| lists.iter().map(|(key, list)| format!("{key} = {}\n", json!(list))).collect::<String>();
        let line = |key: &str, value: Value| if value.is_null() { String::new() } else { format!("{key} = {value}\n") };
        let route = |route: &Route| {
            let keys = [line("access", route.access.into()), line("batch", route.batch.into()), lists(&route.lists)];
            format!("[[site.route]]\npath = '{}'\n{}", route.path, keys.concat())
        };
        let any_app = if self.issuer.contains_key("apps") { "" } else { "apps = '*'" };
        let config = Config {
            top: "",
            site: &self.routes.iter().map(route).collect::<String>(),
            issuer: &format!("id = 'one'\ncertificates = 'issuer.cer'\n{}{any_app}", lists(&self.issuer)),
            rest: &format!(
                "[[issuer]]\nid = 'two'\ncertificates = 'next.cer'\napps = '*'\n[[app]]\nid = 'a'\n{}{}[block]\n{}",
                lists(&self.app),
                line("app_only", self.app_only.into()),
                lists(&self.block)
            ),
        };
        Decider::load(server, config).unwrap()
    }
}
