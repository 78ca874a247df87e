//! Debian's `slapd` in a scratch folder, with the few attributes of Active Directory that the broker reads.

use std::collections::HashSet;
use std::fs::File;
use std::process::Stdio;

use ldap3::{Ldap, LdapConnAsync, LdapResult, Mod};

use super::client::*;
use super::support::*;
use crate::support::*;

const BASE: &str = "dc=example,dc=test";
const ATTRIBUTES: [&str; 8] = [
    "userPrincipalName",
    "userAccountControl",
    "accountExpires",
    "pwdLastSet",
    "objectGUID",
    "altSecurityIdentities",
    "msDS-IsEnabled",
    "msDS-KeyCredentialLink",
];

pub struct Slapd {
    pub process: Option<Process>,
    files: TestServer,
    /// For `ldap://`. The next one is for `ldaps://`.
    port: u16,
}

/// A value of `msDS-KeyCredentialLink`.
pub fn credential(usage: u8, material: &[u8]) -> String {
    let entry = |id: u8, value: &[u8]| [&(value.len() as u16).to_le_bytes()[..], &[id], value].concat();
    let rest = [entry(3, material), entry(4, &[usage])].concat();
    let blob = hex(&[vec![0, 2, 0, 0], entry(1, &sha256(material)), entry(2, &sha256(&rest)), rest].concat());
    format!("B:{}:{blob}:cn=owner,{BASE}", blob.len())
}

impl Slapd {
    /// With Jane, her key and the laptop.
    pub fn new() -> Self {
        let mut slapd = Self { process: None, files: TestServer::new(), port: 0 };
        slapd.configure();
        // It cannot pick its own ports. These are below the range that the system hands out.
        let started = (0..20).any(|_| {
            slapd.port = fastrand::u16(10_000..30_000);
            slapd.start()
        });
        assert!(started, "{}", slapd.log());
        let top = [("objectClass", "dcObject"), ("objectClass", "organization"), ("dc", "example"), ("o", "example")];
        slapd.add_at(BASE, &top);
        slapd.add("realmgate", &[("objectClass", "user"), ("userPassword", "service-secret")]);
        slapd.add_user("jane", JANE);
        let [id, transport] = [device_id(key("laptop")), credential(2, &bcrypt_blob(key("transport")))];
        slapd.add(
            "laptop",
            &[
                ("objectClass", "msDS-Device"),
                ("msDS-IsEnabled", "TRUE"),
                ("altSecurityIdentities", &id),
                ("msDS-KeyCredentialLink", "B:4:00zz:damaged"),
                ("msDS-KeyCredentialLink", &transport),
            ],
        );
        slapd
    }

    /// As in Active Directory, an empty password binds. A real one works only over TLS.
    fn configure(&self) {
        let attribute = |(at, name)| {
            format!(
                "attributetype ( 2.999.1.{at} NAME '{name}' EQUALITY caseIgnoreMatch SUBSTR caseIgnoreSubstringsMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )\n"
            )
        };
        let class = |(at, name)| {
            format!(
                "objectclass ( 2.999.2.{at} NAME '{name}' SUP top STRUCTURAL MUST cn MAY ( userPassword $ {} ) )\n",
                ATTRIBUTES.join(" $ ")
            )
        };
        let attributes: String = ATTRIBUTES.iter().enumerate().map(attribute).collect();
        let classes: String = ["user", "msDS-Device"].iter().enumerate().map(class).collect();
        let folder = self.files.folder.path().display();
        std::fs::create_dir(self.files.path("data")).unwrap();
        self.files.write(
            "slapd.conf",
            format!(
                "include /etc/ldap/schema/core.schema\n{attributes}{classes}allow bind_anon_dn\n\
             TLSCertificateFile {folder}/issuer.cer\nTLSCertificateKeyFile {folder}/issuer.key\n\
             database ldif\ndirectory {folder}/data\nsuffix {BASE}\nrootdn cn=admin,{BASE}\nrootpw admin\n\
             access to attrs=userPassword by anonymous ssf=128 auth\naccess to * by users read\n"
            ),
        );
    }

    pub fn start(&mut self) -> bool {
        self.process = None;
        let urls = format!("ldap://127.0.0.1:{} ldaps://127.0.0.1:{}", self.port, self.port + 1);
        let mut command = tool("slapd");
        command.args(["-d", "stats", "-h", &urls, "-f"]).arg(self.files.path("slapd.conf")).stdin(Stdio::null());
        let mut process = Process(command.stderr(File::create(self.files.path("err.log")).unwrap()).spawn().unwrap());
        let listens = || {
            self.log().contains("slapd starting") && std::net::TcpStream::connect(("127.0.0.1", self.port + 1)).is_ok()
        };
        eventually(|| listens() || process.0.try_wait().unwrap().is_some(), true);
        self.process = process.0.try_wait().unwrap().is_none().then_some(process);
        self.process.is_some()
    }

    pub fn log(&self) -> String {
        self.files.log()
    }

    /// A broker's configuration with this directory.
    pub fn configuration(&self, scheme: &str) -> String {
        let port = self.port + u16::from(scheme == "ldaps");
        let table = format!(
            "[broker.directory]\nurl = '{scheme}://127.0.0.1:{port}'\nca = 'issuer.cer'\n\
             bind_dn = 'cn=realmgate,{BASE}'\npassword = 'service-secret'\nbase = '{BASE}'"
        );
        configuration().replace("directory = 'directory.toml'", &table)
    }

    fn as_admin(&self, work: impl AsyncFnOnce(&mut Ldap) -> ldap3::result::Result<LdapResult>) {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let (connection, mut ldap) = LdapConnAsync::new(&format!("ldap://127.0.0.1:{}", self.port)).await.unwrap();
            tokio::spawn(connection.drive());
            ldap.simple_bind(&format!("cn=admin,{BASE}"), "admin").await.unwrap().success().unwrap();
            work(&mut ldap).await.unwrap().success().unwrap();
        });
    }

    fn add_at(&self, dn: &str, pairs: &[(&str, &str)]) {
        let names: HashSet<_> = pairs.iter().map(|(name, _)| *name).collect();
        let values = |name| pairs.iter().filter(|(candidate, _)| *candidate == name).map(|(_, value)| *value).collect();
        self.as_admin(async |ldap| ldap.add(dn, names.into_iter().map(|name| (name, values(name))).collect()).await);
    }

    fn add(&self, name: &str, pairs: &[(&str, &str)]) {
        self.add_at(&format!("cn={name},{BASE}"), &[pairs, &[("cn", name)]].concat());
    }

    pub fn add_user(&self, name: &str, upn: &str) {
        self.add(
            name,
            &[
                ("objectClass", "user"),
                ("userPrincipalName", upn),
                ("userPassword", PASSWORD),
                ("userAccountControl", "512"),
                ("pwdLastSet", "133000000000000000"),
                ("objectGUID", name),
                ("accountExpires", "9223372036854775807"),
                ("msDS-KeyCredentialLink", &credential(1, &bcrypt_blob(key("jane")))),
            ],
        );
    }

    /// An empty value removes the attribute.
    pub fn set(&self, name: &str, attribute: &str, value: &str) {
        let change = Mod::Replace(attribute, [value].into_iter().filter(|value| !value.is_empty()).collect());
        self.as_admin(async |ldap| ldap.modify(&format!("cn={name},{BASE}"), vec![change]).await);
    }

    pub fn delete(&self, name: &str) {
        self.as_admin(async |ldap| ldap.delete(&format!("cn={name},{BASE}")).await);
    }
}
