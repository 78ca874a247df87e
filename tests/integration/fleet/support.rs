//! A Redis server, and replicas that each reach it through a relay of their own.

use std::net::TcpStream;
use std::process::Stdio;
use std::sync::atomic::{AtomicU8, Ordering};

pub use crate::admin::support::{
    STEERING, admin_url, cannot_steer, configured, explain, has, in_trial, parsed, rows, trial_site,
};
pub use crate::load::support::*;
pub use crate::support::relay::{Link, Relay};

pub const OK: &str = "200";
pub const BLOCKED: &str = "401 blocked";
pub const STATE_DIR: &str = "state_dir = 'state'";
const PORT: &str = "16379";

/// It has a loopback address of its own, so that nothing takes its port while it is stopped.
pub struct Store {
    pub files: TestServer,
    host: String,
    options: Vec<String>,
    process: Option<Process>,
}

impl Store {
    pub fn new() -> Self {
        Self::with(&["--port", PORT])
    }

    /// With TLS by the key named "issuer", and these options.
    pub fn secure(options: &[&str]) -> Self {
        let tls = ["--port", "0", "--tls-port", PORT, "--tls-cert-file", "issuer.cer", "--tls-key-file", "issuer.key"];
        Self::with(&[&tls[..], &["--tls-auth-clients", "no"], options].concat())
    }

    fn with(options: &[&str]) -> Self {
        static STARTED: AtomicU8 = AtomicU8::new(1);
        let [low, high, ..] = std::process::id().to_le_bytes();
        let host = format!("127.{}.{low}.{}", high | 1, STARTED.fetch_add(1, Ordering::Relaxed));
        let options = options.iter().map(ToString::to_string).collect();
        let mut store = Self { files: TestServer::new(), host, options, process: None };
        store.start();
        store
    }

    /// It starts empty, unless `SAVE` was called.
    pub fn start(&mut self) {
        let mut server = tool("redis-server");
        server.args(["--bind", &self.host, "--save", "", "--protected-mode", "no", "--rdbcompression", "no"]);
        server.args(&self.options).current_dir(self.files.folder.path()).stdout(Stdio::null());
        self.process = Some(Process(server.spawn().unwrap()));
        eventually(|| TcpStream::connect(format!("{}:{PORT}", self.host)).is_ok(), true);
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    pub fn relay(&self) -> Relay {
        Relay::to(format!("{}:{PORT}", self.host))
    }

    pub fn command(&self, args: &[&str]) -> String {
        run(tool("redis-cli").args(["-h", &self.host, "-p", PORT]).args(args), "").out.trim().into()
    }

    /// Starts a replica on these files with this configuration, and waits until it has the store.
    pub fn join(&self, mut server: TestServer, name: &str, config: Config<'_>) -> Replica {
        let link = self.relay();
        let top = format!("replica = '${{NAME}}'\n{STATE_DIR}\n{}", config.top);
        let rest = format!("{}\n[store]\nurl = '${{STORE}}'", config.rest);
        let site = if config.site.contains("backend =") {
            config.site.into()
        } else {
            format!("backend = '${{BACKEND}}'\n{}", config.site)
        };
        // So that all replicas have the same file.
        let values = [name.into(), format!("redis://127.0.0.1:{}", link.port), server.backend.url.clone()];
        server.env.extend(["NAME", "STORE", "BACKEND"].map(String::from).into_iter().zip(values));
        server.serve(Config { top: &top, rest: &rest, site: &site, ..config });
        let replica = Replica { server, link };
        replica.await_store(true);
        replica
    }

    /// Replicas named a, b and so on, once each knows of all.
    pub fn replicas<const N: usize>(&self, files: fn() -> TestServer, config: Config<'_>) -> [Replica; N] {
        let all: [Replica; N] = std::array::from_fn(|index| self.join(files(), &"abcd"[index..=index], config));
        all.iter().for_each(|replica| eventually(|| replica.metric("realmgate_replicas", &[]), N as f64));
        all
    }
}

pub struct Replica {
    pub server: TestServer,
    pub link: Relay,
}

impl std::ops::Deref for Replica {
    type Target = TestServer;

    fn deref(&self) -> &TestServer {
        &self.server
    }
}

impl Replica {
    pub fn await_store(&self, is_up: bool) {
        eventually(|| self.metric("realmgate_service_up", &["store"]) == 1.0, is_up);
    }
}

#[track_caller]
pub fn block(server: &TestServer, args: &[&str]) -> String {
    let output = server.run(&[&["block"], args].concat());
    assert_eq!(output.code, 0, "{output:?}");
    output.out
}

/// Waits until every replica gives this verdict.
#[track_caller]
pub fn all_say(replicas: &[Replica], request: &Message, verdict: &str) {
    replicas.iter().for_each(|replica| eventually(|| replica.verdict(request), verdict));
}

/// The changes to blocks in the audit log, such as "added jane".
pub fn logged_changes(server: &TestServer) -> Vec<String> {
    let changes = server.records(0).into_iter().filter(|record| record["role"] == "block");
    let word = |record: &Value, name: &str| record["block"][name].as_str().unwrap().to_string();
    changes.map(|record| format!("{} {}", word(&record, "change"), word(&record, "value"))).collect()
}
