//! The real program in a scratch folder, with a backend behind it.

use std::fmt::Debug;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::*;

pub const BINARY: &str = env!("CARGO_BIN_EXE_realmgate");

/// A path inside the package.
pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// An outside program, with no proxy, found where `make tools` puts it.
pub fn tool(name: &str) -> Command {
    let tools = project("target/tools");
    let installed = [tools.join("venv/bin"), tools.join("bin"), "/usr/sbin".into()];
    let places =
        installed.into_iter().chain(std::env::split_paths(&std::env::var_os("PATH").unwrap()).collect::<Vec<_>>());
    let found = places.map(|place| place.join(name)).find(|path| path.exists());
    let mut command =
        without_proxy(Command::new(found.unwrap_or_else(|| panic!("{name} is missing; run `make tools`"))));
    command.env("NODE_PATH", tools.join("node/node_modules")).env("PYTHONDONTWRITEBYTECODE", "1");
    command
}

fn without_proxy(mut command: Command) -> Command {
    for name in ["http_proxy", "https_proxy", "all_proxy", "no_proxy"] {
        command.env_remove(name).env_remove(name.to_uppercase());
    }
    command
}

/// Lets the tests open as many files as the system allows, for one that plays a crowd.
pub fn raise_file_limit() {
    rlimit::increase_nofile_limit(u64::MAX).unwrap();
}

/// Waits until the probe gives the wanted value.
#[track_caller]
pub fn eventually<T: PartialEq<W> + Debug, W: Debug>(mut probe: impl FnMut() -> T, wanted: W) {
    let start = Instant::now();
    loop {
        let got = probe();
        if got == wanted {
            return;
        }
        assert!(start.elapsed() < TIMEOUT, "still {got:?}, and not {wanted:?}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// The exit code, stdout and stderr of a finished command.
#[derive(Debug)]
pub struct CommandOutput {
    pub code: i32,
    pub out: String,
    pub err: String,
}

/// Runs a command to its end, with this text as its input.
pub fn run(command: &mut Command, stdin: &str) -> CommandOutput {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let _ = child.stdin.take().unwrap().write_all(stdin.as_bytes());
    let output = child.wait_with_output().unwrap();
    let out = String::from_utf8_lossy(&output.stdout).into_owned();
    let err = String::from_utf8_lossy(&output.stderr).into_owned();
    CommandOutput { code: output.status.code().unwrap_or(-1), out, err }
}

/// A process that ends with the test.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Pieces of TOML for the usual configuration: one site for `HOST`, one issuer, and an admin listener.
#[derive(Clone, Copy, Default)]
pub struct Config<'a> {
    /// Top-level keys. A `listen` here replaces the usual one.
    pub top: &'a str,
    /// More for the site. `hosts` or `backend` here replaces the usual one.
    pub site: &'a str,
    /// The issuer's keys. Empty means `ISSUER` with `issuer.cer`, for any app.
    pub issuer: &'a str,
    /// More tables. An `[admin]` here replaces the usual one.
    pub rest: &'a str,
}

pub fn site(site: &str) -> Config<'_> {
    Config { site, ..Config::default() }
}

pub fn rest(rest: &str) -> Config<'_> {
    Config { rest, ..Config::default() }
}

/// The `realmgate` binary with a scratch folder for its files, and a recording backend.
pub struct TestServer {
    pub process: Option<Process>,
    pub folder: TempDir,
    pub backend: Backend,
    pub env: Vec<(String, String)>,
    /// The most files that `serve` may open.
    pub file_limit: Option<u32>,
    pub binary: PathBuf,
}

impl TestServer {
    /// With `issuer.cer` and `issuer.key`, and nothing running.
    pub fn new() -> Self {
        let server = Self {
            process: None,
            folder: TempDir::new().unwrap(),
            backend: Backend::start(),
            env: Vec::new(),
            file_limit: None,
            binary: BINARY.into(),
        };
        server.write_key("issuer");
        server
    }

    pub fn serving(config: Config<'_>) -> Self {
        let mut server = Self::new();
        server.serve(config);
        server
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Replaces the file in one step.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let draft = self.path(".draft");
        fs::write(&draft, content).unwrap();
        fs::set_permissions(&draft, fs::Permissions::from_mode(0o600)).unwrap();
        fs::rename(draft, self.path(name)).unwrap();
    }

    /// Writes `NAME.cer` and `NAME.key`.
    pub fn write_key(&self, name: &str) -> &'static Key {
        self.write(&format!("{name}.cer"), &key(name).pem);
        self.write(&format!("{name}.key"), &key(name).private_pem);
        key(name)
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into()
    }

    pub fn toml(&self, Config { top, site, issuer, rest }: Config<'_>) -> String {
        let unless = |text: &str, start: &str, usual: String| {
            let own_table = text.split("\n[[site").next().unwrap();
            if own_table.lines().any(|line| line.trim_start().starts_with(start)) { String::new() } else { usual }
        };
        let listen = unless(top, "listen =", "listen = 'http://127.0.0.1:0'".into());
        let hosts = unless(&format!("\n{site}"), "hosts =", format!("hosts = ['{HOST}']"));
        let backend = unless(&format!("\n{site}"), "backend =", format!("backend = '{}'", self.backend.url));
        let usual = format!("id = '{ISSUER}'\ncertificates = ['issuer.cer']\napps = ['*']");
        let issuer = if issuer.is_empty() { &usual } else { issuer };
        let admin = if rest.contains("[admin]") { "" } else { "[admin]\nlisten = 'http://127.0.0.1:0'" };
        format!(
            "realm = '{REALM}'\n{listen}\n{top}\n[[site]]\n{hosts}\n{backend}\n{site}\n[[issuer]]\n{issuer}\n{rest}\n{admin}\n"
        )
    }

    pub fn configure(&self, config: Config<'_>) {
        self.write("realmgate.toml", self.toml(config));
    }

    pub fn serve(&mut self, config: Config<'_>) {
        self.configure(config);
        self.start();
    }

    /// Starts, or restarts, on `realmgate.toml` as it is, and waits until every listener is open.
    pub fn start(&mut self) {
        self.process = None;
        let out = File::create(self.path("out.log")).unwrap();
        let err = File::create(self.path("err.log")).unwrap();
        let mut command = self.command(&["serve", "-c", self.path("realmgate.toml").to_str().unwrap()]);
        if let Some(limit) = self.file_limit {
            let mut limited = without_proxy(Command::new("sh"));
            limited.args(["-c", &format!("ulimit -n {limit} && exec \"$@\""), "sh", BINARY]).args(command.get_args());
            limited.envs(self.env.clone());
            command = limited;
        }
        let mut process =
            Process(command.current_dir("/").stdin(Stdio::null()).stdout(out).stderr(err).spawn().unwrap());
        eventually(|| self.log().contains("started") || process.0.try_wait().unwrap().is_some(), true);
        assert!(process.0.try_wait().unwrap().is_none(), "serve ended: {}", self.log());
        self.process = Some(process);
    }

    pub fn signal(&self, signal: Signal) {
        self.process.as_ref().unwrap().signal(signal);
    }

    /// Writes this configuration, sends SIGHUP, and waits until the reload has succeeded or failed.
    pub fn reload(&self, config: Config<'_>) {
        let count =
            || self.log().matches("reloaded the configuration").count() + self.log().matches("reload failed").count();
        let before = count();
        self.configure(config);
        self.signal(Signal::HUP);
        eventually(|| count() > before, true);
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = without_proxy(Command::new(&self.binary));
        command.args(args).current_dir(self.folder.path()).env_remove("RUST_LOG").envs(self.env.clone());
        command
    }

    pub fn run(&self, args: &[&str]) -> CommandOutput {
        run(&mut self.command(args), "")
    }

    /// What `serve` wrote to stderr.
    pub fn log(&self) -> String {
        self.read("err.log")
    }

    /// The ports of a role, such as "gateway" or "admin".
    pub fn ports(&self, role: &str) -> Vec<u16> {
        let log = self.log();
        let words = format!("{role} listens on ");
        log.lines()
            .filter(|line| line.contains(&words))
            .filter_map(|line| line.rsplit(':').next()?.parse().ok())
            .collect()
    }

    pub fn port(&self) -> u16 {
        self.ports("gateway")[0]
    }

    pub fn call(&self, request: &Message) -> Message {
        call(self.port(), request)
    }

    /// Such as "200" or "401 expired". It also asserts that a refused request did not reach the backend.
    #[track_caller]
    pub fn verdict(&self, request: &Message) -> String {
        let before = self.backend.count();
        let reply = self.call(request);
        let is_refused = reply.field("Reason").is_some() && reply.status < 500;
        assert!(!is_refused || self.backend.count() == before, "{} reached the backend", reply.verdict());
        reply.verdict()
    }

    pub fn admin(&self, target: &str) -> Message {
        call(self.ports("admin")[0], &get(target).host("localhost"))
    }

    /// The sum of the series whose line starts with this name and holds all these texts.
    pub fn metric(&self, name: &str, labels: &[&str]) -> f64 {
        let text = self.admin("/metrics").text();
        let named = text.lines().filter(|line| line.split(['{', ' ']).next() == Some(name));
        named
            .filter(|line| labels.iter().all(|label| line.contains(label)))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    }

    /// The audit record of the request that got this reply from the gateway itself.
    pub fn record_of(&self, reply: &Message) -> Value {
        let id = reply.get("request-id").unwrap();
        let find = || self.records(0).into_iter().find(|record| record["request_id"] == id);
        eventually(|| find().is_some(), true);
        find().unwrap()
    }

    /// Asserts that a request gets this verdict, and a hint with these words.
    #[track_caller]
    pub fn assert_refuses(&self, request: &Message, verdict: &str, words: &str) {
        let reply = self.call(request);
        assert!(reply.field("Reason").is_some(), "{}, and not {verdict}", reply.verdict());
        let hint = self.record_of(&reply)["hint"].as_str().unwrap().to_string();
        assert!(reply.verdict() == verdict && hint.contains(words), "{}: {hint}", reply.verdict());
    }

    /// The titles and details of the alerts.
    pub fn alerts(&self) -> String {
        self.admin("/status").json()["alerts"].to_string()
    }

    /// The audit records on stdout, once there are at least this many.
    pub fn records(&self, count: usize) -> Vec<Value> {
        eventually(|| self.read("out.log").matches('\n').count().min(count), count);
        let text = self.read("out.log");
        text.split_inclusive('\n')
            .filter(|line| line.ends_with('\n'))
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}
