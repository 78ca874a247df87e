//! A real client of ACS.

use super::support::*;
use crate::support::*;

#[test]
fn the_office365_client_goes_through_its_whole_acs_flow() {
    let front = Front::start();
    let server = front.serving(ACS, &usual_client().replace(HOST, "127.0.0.1"));
    crate::gateway::clients::site_for_clients(&server);
    let read = |secret: &str| {
        let site = format!("http://127.0.0.1:{}/sites/a", server.port());
        let script = project("tests/clients/office365_acs.py");
        let output = run(tool("python").arg(script).args([&site, &front.server.url, APP]), secret);
        assert_eq!(output.code, 0, "{output:?}");
        output.out
    };
    assert_eq!(read(&format!("{SECRET}\nwrong")), format!("Hello {APP}\ninvalid_client\n"));
    assert_eq!(front.server.last().target, format!("/{REALM}{ENDPOINT}"));
    let targets: Vec<_> = server.backend.seen().iter().map(|request| request.target.to_lowercase()).collect();
    assert_eq!(targets, ["/sites/a/_api/contextinfo", "/sites/a/_api/web"]);
    assert_eq!(server.records(6).iter().filter(|record| record["decision"] == "challenged").count(), 2);
}
