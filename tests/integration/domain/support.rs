//! The one domain of a test run. Each test adds accounts of its own.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::sync::LazyLock;

pub use crate::support::relay::{Link, Relay};
use crate::support::trust::{base64, utf16};
pub use crate::support::*;

pub const BASE: &str = "DC=example,DC=test";
pub const NO_USER: &str = "403 user_not_allowed";
pub const BLOCKED: &str = "401 blocked";
pub const UNAVAILABLE: &str = "503 directory_unavailable";

pub struct Domain {
    /// It ends when this process does, and with it that one's input.
    _supervisor: Child,
    pub folder: PathBuf,
    pub address: String,
    pub password: String,
}

/// The domain, or `None` for a user who cannot run one.
pub fn domain() -> Option<&'static Domain> {
    static DOMAIN: LazyLock<Domain> = LazyLock::new(Domain::start);
    if !rustix::process::geteuid().is_root() {
        let test = std::thread::current();
        // Past the capture of a passing test's output.
        let notice = format!("{} is left out: a domain controller needs root\n", test.name().unwrap());
        std::io::stderr().write_all(notice.as_bytes()).unwrap();
        return None;
    }
    Some(&DOMAIN)
}

pub fn as_user(name: &str) -> Message {
    api(&user_token(name))
}

pub fn dn(name: &str) -> String {
    format!("CN={name},CN=Users,{BASE}")
}

pub fn password_line(password: &str) -> String {
    format!("unicodePwd:: {}", base64(utf16(&format!("\"{password}\""), u16::to_le_bytes)))
}

impl Domain {
    fn start() -> Self {
        let mut command = tool("python3");
        command
            .arg(project("tests/domain/domain.py"))
            .env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
        let mut supervisor = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(supervisor.stdout.take().unwrap()).lines().next().expect("the domain did not start");
        let described: Value = serde_json::from_str(&line.unwrap()).unwrap();
        let text = |name: &str| described[name].as_str().unwrap().to_string();
        Self {
            _supervisor: supervisor,
            folder: text("folder").into(),
            address: text("address"),
            password: text("password"),
        }
    }

    fn database(&self, program: &str) -> std::process::Command {
        let mut command = tool(program);
        command
            .arg(format!("--configfile={}/etc/smb.conf", self.folder.display()))
            .arg("-H")
            .arg(self.folder.join("private/sam.ldb"));
        command
    }

    #[track_caller]
    pub fn change(&self, ldif: &str) {
        let output = run(&mut self.database("ldbmodify"), ldif);
        assert_eq!(output.code, 0, "{output:?}");
    }

    #[track_caller]
    pub fn read(&self, name: &str, attribute: &str) -> String {
        let output = run(self.database("ldbsearch").args([&format!("(sAMAccountName={name})"), attribute]), "");
        let prefix = format!("{attribute}: ");
        output.out.lines().find_map(|line| line.strip_prefix(&prefix)).unwrap_or_else(|| panic!("{output:?}")).into()
    }

    /// Adds an enabled user with the domain's password, and returns its SID. `more` are lines of LDIF.
    #[track_caller]
    pub fn add_user(&self, name: &str, more: &str) -> String {
        let flags = if more.contains("userAccountControl") { "" } else { "userAccountControl: 512\n" };
        let password = password_line(&self.password);
        self.change(&format!(
            "dn: {}\nchangetype: add\nobjectClass: user\nsAMAccountName: {name}\n{password}\n{flags}{more}\n",
            dn(name)
        ));
        self.read(name, "objectSid")
    }

    #[track_caller]
    pub fn add_group(&self, name: &str, members: &[&str]) -> String {
        let members: String = members.iter().map(|member| format!("member: {}\n", dn(member))).collect();
        self.change(&format!(
            "dn: {}\nchangetype: add\nobjectClass: group\nsAMAccountName: {name}\n{members}",
            dn(name)
        ));
        self.read(name, "objectSid")
    }

    /// Replaces one attribute by a line of LDIF.
    #[track_caller]
    pub fn set(&self, name: &str, line: &str) {
        let attribute = line.split(':').next().unwrap();
        self.change(&format!("dn: {}\nchangetype: modify\nreplace: {attribute}\n{line}\n", dn(name)));
    }

    pub fn relay(&self, port: u16) -> Relay {
        Relay::to(format!("{}:{port}", self.address))
    }

    /// The keys of `[directory]`, with these relays or else the controller itself.
    pub fn ldap(&self, relays: &[&Relay]) -> String {
        let mut urls: Vec<_> = relays.iter().map(|relay| format!("ldaps://127.0.0.1:{}", relay.port)).collect();
        if urls.is_empty() {
            urls.push(format!("ldaps://{}", self.address));
        }
        let (folder, password) = (self.folder.display(), &self.password);
        format!(
            "url = {urls:?}\nca = '{folder}/dc.cer'\nbase = '{BASE}'\nbind_dn = 'gateway@example.test'\npassword = '{password}'\n"
        )
    }

    /// A gateway with `lookup`. `rest` continues `[directory]`.
    pub fn gateway(&self, relays: &[&Relay], site: &str, rest: &str) -> TestServer {
        let rest = format!("[directory]\n{}{rest}", self.ldap(relays));
        TestServer::serving(Config { site: &format!("lookup = true\n{site}"), rest: &rest, ..Config::default() })
    }

    /// A gateway that signs every user of the domain in to this backend, and is not started yet.
    #[cfg(feature = "kerberos")]
    pub fn delegating(&self, kdc: &Relay, backend: &str) -> TestServer {
        let mut server = TestServer::new();
        let krb5 = std::fs::read_to_string(self.folder.join("krb5.conf")).unwrap();
        server.write("krb5.conf", krb5.replace(&self.address, &format!("127.0.0.1:{}", kdc.port)));
        server.write("gateway.keytab", std::fs::read(self.folder.join("gateway.keytab")).unwrap());
        for (name, file) in [("KRB5_CONFIG", "krb5.conf"), ("KRB5_CLIENT_KTNAME", "gateway.keytab")] {
            server.env.push((name.into(), server.path(file).display().to_string()));
        }
        server.env.push(("KRB5CCNAME".into(), "MEMORY:realmgate".into()));
        let site = format!("lookup = true\nidentity = 'kerberos'\nkerberos_apps = '{APP}'\n{backend}");
        let rest = format!(
            "[directory]\n{}[kerberos]\nprincipal = 'gateway@EXAMPLE.TEST'\n[[app]]\nid = '{APP}'\ngroups = 'Domain Users'\napp_only = true",
            self.ldap(&[])
        );
        server.configure(Config { top: "threads = 1", site: &site, rest: &rest, ..Config::default() });
        server
    }

    #[cfg(feature = "kerberos")]
    pub fn apache(&self) -> String {
        format!("backend = 'http://{}:8080'", self.address)
    }
}

/// Replaces words in the configuration.
pub fn edit(server: &TestServer, old: &str, new: &str) {
    let text = server.read("realmgate.toml");
    assert!(text.contains(old), "{old}");
    server.write("realmgate.toml", text.replace(old, new));
}
