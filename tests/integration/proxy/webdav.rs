//! The WebDAV test suite `litmus` against Apache's `mod_dav`, direct and through the gateway.

use std::fs::{self, Permissions};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use tempfile::TempDir;

use super::secure::{connect_tls, https};
use super::wire::closed_port;
use crate::support::*;

struct Apache {
    _process: Process,
    _folder: TempDir,
    port: u16,
}

fn apache() -> Apache {
    let folder = TempDir::new().unwrap();
    fs::create_dir(folder.path().join("files")).unwrap();
    // Started by root, Apache serves as another user.
    for name in ["", "files"] {
        fs::set_permissions(folder.path().join(name), Permissions::from_mode(0o777)).unwrap();
    }
    // Held until Apache listens, so that no other test is given the port.
    let (_held, port) = closed_port();
    let root = folder.path().display();
    let modules = ["mpm_event", "authz_core", "dav", "dav_fs"]
        .map(|name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"));
    let text = format!(
        "{}ServerRoot {root}\nServerName 127.0.0.1\nListen 127.0.0.1:{port}\nUser #65534\nGroup #65534
        DefaultRuntimeDir {root}\nPidFile apache.pid\nErrorLog error.log\nDavLockDB {root}/locks
        DocumentRoot {root}/files\n<Directory {root}/files>\nDav On\n</Directory>\n",
        modules.concat()
    );
    let configuration = folder.path().join("apache.conf");
    fs::write(&configuration, text).unwrap();
    // With -X it is one process, which ends with the test.
    let mut process = Process(tool("apache2").arg("-X").arg("-f").arg(configuration).spawn().unwrap());
    let mut is_listening = || {
        assert_eq!(process.0.try_wait().unwrap(), None, "{:?}", fs::read_to_string(folder.path().join("error.log")));
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    };
    eventually(&mut is_listening, true);
    Apache { _process: process, _folder: folder, port }
}

/// What `litmus` prints, with the port left out.
fn litmus(port: u16) -> String {
    let logs = TempDir::new().unwrap();
    let url = format!("http://127.0.0.1:{port}/");
    let output = run(tool("litmus").current_dir(logs.path()).args(["--keep-going", &url]), "");
    assert_eq!(output.code, 0, "{output:?}");
    output.out.replace(&format!(":{port}"), "")
}

#[test]
fn litmus_has_the_same_results_through_the_gateway_as_direct() {
    let direct_server = apache();
    let direct = litmus(direct_server.port);
    let summaries: Vec<_> = direct.lines().filter(|line| line.starts_with("<- summary")).collect();
    assert_eq!(summaries.len(), 5, "{direct}");
    assert!(direct.matches(" pass").count() > 90, "{direct}");

    // `litmus` knows no bearer tokens, so the backend's own login applies.
    let backend = apache();
    let server = TestServer::serving(site(&format!(
        "hosts = '127.0.0.1'\nbackend = 'http://127.0.0.1:{}'\n[[site.route]]\npath = '/'\naccess = 'backend'",
        backend.port
    )));
    let through = litmus(server.port());
    for (through, direct) in through.lines().zip(direct.lines()) {
        assert_eq!(through, direct);
    }
    assert_eq!(through.lines().count(), direct.lines().count(), "{through}");
}

#[test]
fn with_backend_host_a_move_through_https_works_at_an_http_backend() {
    let apache = apache();
    let backend = format!("127.0.0.1:{}", apache.port);
    for (name, status) in [(String::new(), 502), (format!("backend_host = '{backend}'"), 201)] {
        let keys = format!("backend = 'http://{backend}'\n{name}\n[[site.route]]\npath = '/'\naccess = 'token'");
        let server = TestServer::serving(Config { site: &keys, ..https() });
        let send = |request: Message| connect_tls(server.port(), "http/1.1").send(&request.bearer(&app_token()));
        assert!(send(request("PUT", "/a").body("text")).status < 300);
        assert_eq!(
            send(request("MOVE", "/a").header("Destination", format!("https://{HOST}/b"))).verdict(),
            status.to_string()
        );
    }
}
