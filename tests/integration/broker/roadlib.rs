//! An independent client, over HTTPS.

use super::commands::{TOKEN, USUAL, fails, login};
use super::support::*;
use crate::support::*;

#[test]
fn roadlib_signs_in_gets_tokens_and_renews() {
    let tls = "[[tls]]\ncertificate = 'issuer.cer'\nkey = 'issuer.key'\n";
    let secure = lenient(&configuration()).replace("http://127", "https://127") + tls;
    let server = broker_with(&secure);
    let authority = format!("127.0.0.1:{}", server.ports("broker")[0]);
    let url = format!("https://{authority}/adfs");
    reload(&server, "realmgate.toml", &secure.replace(ISS, &url));
    let gateway = gateway_for(&url);

    let mut python = tool("python");
    python.arg(project("tests/clients/roadlib_broker.py")).args([&authority, JANE, APP, RESOURCE]);
    let output = run(python.current_dir(server.folder.path()).env("PYTHONUTF8", "1"), PASSWORD);
    assert_eq!(output.code, 0, "{output:?}");
    let replies: Vec<Value> = serde_json::from_str(output.out.lines().last().unwrap()).unwrap();
    let methods: Vec<_> =
        replies.iter().map(|reply| token_part(&text(&reply["access_token"]), 1)["amr"][0].clone()).collect();
    assert_eq!(methods, ["pwd", "pwd", "ngc", "ngc"]);
    for reply in replies {
        assert_eq!(gateway.verdict(&api(&text(&reply["access_token"]))), OK);
        assert_eq!(gateway.backend.last().field("User"), Some(JANE));
        assert_eq!(gateway.verdict(&api(&text(&reply["id_token"]))), "401 malformed_token");
    }

    // Our own client checks the certificate, and remembers the authority.
    fails(login(&server, &url, &format!("{USUAL} --ca phone.cer"), PASSWORD), 1, "trusted CA");
    assert_eq!(login(&server, &url, &format!("{USUAL} --ca issuer.cer"), PASSWORD).code, 0);
    assert_eq!(gateway.verdict(&api(server.run(&TOKEN).out.trim())), OK);
}
