//! The two roles that forward requests, and the two versions of HTTP, so that one test can try each pair.

use bytes::Bytes;
use h2::client::ResponseFuture;
use h2::{RecvStream, SendStream};

use super::secure::*;
use super::wire::*;
use crate::support::*;

pub const BOTH_SCHEMES: &str = "listen = ['http://127.0.0.1:0', 'https://127.0.0.1:0']";
const SECRET: &str = "a-secret-that-only-the-caller-knows";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Gateway,
    Outbound,
}

pub const ROLES: [Role; 2] = [Role::Gateway, Role::Outbound];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Version {
    Http1,
    Http2,
}

/// Runs a test for each role over each version, side by side. A failure names the pair as its thread.
pub fn for_each_role_and_version(test: impl Fn(Role, Version) + Sync) {
    std::thread::scope(|scope| {
        for role in ROLES {
            for version in [Version::Http1, Version::Http2] {
                let thread = std::thread::Builder::new().name(format!("{role:?} over {version:?}"));
                let test = &test;
                thread.spawn_scoped(scope, move || test(role, version)).unwrap();
            }
        }
    });
}

/// The program in one role, with a plain listener and a TLS one.
pub struct Proxy {
    pub server: TestServer,
    pub port: u16,
    pub tls_port: u16,
    credential: String,
}

impl Proxy {
    /// `limits` holds keys of `[limits]`.
    pub fn start(role: Role, backend_url: &str, limits: &str) -> Self {
        let mut server = TestServer::new();
        let tables = format!("{TLS}\n[limits]\n{limits}");
        match role {
            Role::Gateway => {
                let site = format!("backend = '{backend_url}'");
                server.configure(Config { top: BOTH_SCHEMES, site: &site, rest: &tables, ..Config::default() });
            }
            Role::Outbound => server.write("realmgate.toml", format!("{}\n{tables}", outbound_tables(backend_url))),
        }
        server.start();
        let name = if role == Role::Gateway { "gateway" } else { "outbound" };
        Self {
            port: port_of(&server, name, "http"),
            tls_port: port_of(&server, name, "https"),
            credential: if role == Role::Gateway { app_token() } else { SECRET.into() },
            server,
        }
    }

    pub fn scripted(role: Role, limits: &str) -> (ScriptedBackend, Self) {
        let backend = ScriptedBackend::start();
        let proxy = Self::start(role, &backend.url, limits);
        (backend, proxy)
    }

    /// A request that the role lets through.
    pub fn request(&self, method: &str, target: &str) -> Message {
        request(method, target).bearer(&self.credential)
    }

    /// The head of an upload of this many bytes.
    pub fn upload(&self, length: usize) -> Message {
        self.request("POST", "/_api/upload").header("Content-Length", length)
    }

    /// Sends a request's head on a new connection. Its body, if it declares one, is left to the test.
    pub fn begin(&self, version: Version, request: &Message) -> Call {
        if version == Version::Http1 {
            let mut client = Client::connect(self.port);
            client.put(request.head());
            return Call::Http1 { client, head: Message::default() };
        }
        let mut connection = H2::connect_in_background(self.tls_port);
        let (reply, upload) = connection.send_head(request, request.get("Content-Length").is_none());
        Call::Http2 { reply, upload, download: None, connection }
    }

    /// The first audit record, once it is there.
    pub fn first_record(&self) -> Value {
        self.server.records(1).swap_remove(0)
    }
}

/// A signer named "me", and an outbound listener whose target needs no challenge.
pub fn outbound_tables(target: &str) -> String {
    format!(
        "[[signer]]\nname = 'me'\nkey = 'issuer.key'\ncertificate = 'issuer.cer'\nissuer = '{ISSUER}'\napp = '{APP}'
        [[outbound]]\n{BOTH_SCHEMES}\ntarget = '{target}'\nsigner = 'me'\nsecret = '{SECRET}'
        realm = '{REALM}'\nprincipal = 'sharepoint'\napp_only = true\n"
    )
}

/// The port on which a role listens with this scheme.
pub fn port_of(server: &TestServer, role: &str, scheme: &str) -> u16 {
    let log = server.log();
    let (_, after) = log.split_once(&format!("{role} listens on {scheme}://127.0.0.1:")).expect(&log);
    after.lines().next().unwrap().parse().unwrap()
}

/// A record's hint, which must be there.
#[track_caller]
pub fn hint(record: &Value) -> &str {
    record["hint"].as_str().unwrap_or_else(|| panic!("no hint in {record}"))
}

/// One request in flight. Dropping it closes its connection.
pub enum Call {
    Http1 { client: Client, head: Message },
    Http2 { reply: ResponseFuture, upload: SendStream<Bytes>, download: Option<RecvStream>, connection: H2 },
}

impl Call {
    /// Sends a part of the body.
    pub fn send(&mut self, data: &'static str) {
        match self {
            Self::Http1 { client, .. } => client.put(data),
            Self::Http2 { upload, .. } => upload.send_data(data.into(), false).unwrap(),
        }
    }

    /// Sends the last part of the body.
    pub fn send_last(&mut self, data: &'static str) {
        match self {
            Self::Http1 { client, .. } => client.put(data),
            Self::Http2 { upload, .. } => upload.send_data(data.into(), true).unwrap(),
        }
    }

    /// Sends body until no more is taken.
    pub fn send_until_stalled(&mut self) {
        match self {
            Self::Http1 { client, .. } => assert_stalls(client),
            Self::Http2 { upload, connection, .. } => connection.wait(async {
                let silence = std::time::Duration::from_millis(300);
                for _ in 0..128 << 10 {
                    upload.reserve_capacity(1 << 16);
                    let room = tokio::time::timeout(silence, std::future::poll_fn(|cx| upload.poll_capacity(cx)));
                    let Ok(room) = room.await else { return };
                    upload.send_data(vec![0; room.unwrap().unwrap()].into(), false).unwrap();
                }
                panic!("the upload never stalled");
            }),
        }
    }

    /// The status of an interim response, which must come next.
    pub fn interim_status(&mut self) -> u16 {
        match self {
            Self::Http1 { client, .. } => client.head().status,
            Self::Http2 { reply, connection, .. } => {
                let interim = connection.wait(std::future::poll_fn(|cx| reply.poll_informational(cx)));
                interim.expect("the final response came first").unwrap().status().as_u16()
            }
        }
    }

    /// The head of the response.
    pub fn head(&mut self) -> Message {
        match self {
            Self::Http1 { client, head } => {
                *head = client.head();
                head.clone()
            }
            Self::Http2 { reply, download, connection, .. } => {
                let (head, body) = connection.wait(reply).unwrap().into_parts();
                *download = Some(body);
                to_message(head.status, &head.headers)
            }
        }
    }

    /// The body after `head`, or `None` if the client can tell that it was cut short.
    pub fn body(&mut self) -> Option<String> {
        match self {
            Self::Http1 { client, head } => match head.read_body(&mut client.0) {
                Ok(()) => Some(head.text()),
                Err(error) if is_timeout(&error) => panic!("the body neither ended nor was cut"),
                Err(_) => None,
            },
            Self::Http2 { download, connection, .. } => connection.wait(async {
                let mut text = String::new();
                while let Some(data) = download.as_mut().unwrap().data().await {
                    text += str::from_utf8(&data.ok()?).unwrap();
                }
                Some(text)
            }),
        }
    }
}
