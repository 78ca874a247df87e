//! `realmgate probe --user`, which tries one user's Kerberos delegation step by step, as the gateway would.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::directory;
use super::error::{CliError, CliResult};
use super::input::{ConfigArg, Warnings};
use super::output::{self, TextStyle, escape_for_terminal, line};
use crate::capacity::descriptors::DescriptorBudget;
use crate::gateway::settings::SiteSettings;
use crate::net::address::Url;
use crate::upstream::affinity::Affinity;
use crate::upstream::connection::BackendError;
use crate::upstream::kerberos::error::{DelegationError, DelegationStep};
use crate::upstream::kerberos::login::{TICKET_REFUSED, Unproven};
use crate::upstream::kerberos::tickets::{Delegator, Ticket};
use crate::upstream::pool::{BackendPool, ConnectError, Reuse};
use crate::upstream::registry::BackendRegistry;
use crate::validator::identity::account::{DirectoryAccount, FetchedAccounts, LookupAnswer, NoAccount};
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::policy::caller::describe_groups;
use crate::validator::request::path::{RequestPath, without_query};

/// The steps in their order.
const STEPS: [&str; 5] = ["directory", "gateway's sign-in", "S4U2Self", "S4U2Proxy", "backend"];
const BACKEND_DEADLINE: Duration = Duration::from_secs(30);

/// What the probe found. The field names are the output of `--json`.
#[derive(Default, Serialize)]
struct DelegationReport {
    ok: bool,
    steps: Vec<ReportedStep>,
    /// Each step is printed as it ends, since a silent KDC takes a while.
    #[serde(skip)]
    is_printed: bool,
}

#[derive(Serialize)]
struct ReportedStep {
    step: &'static str,
    passed: bool,
    detail: String,
}

impl DelegationReport {
    /// Notes the outcome of the next step.
    fn add(&mut self, passed: bool, detail: String) {
        let step = STEPS.get(self.steps.len()).copied().unwrap_or_default();
        if self.is_printed {
            let mark = if passed { TextStyle::Green.on("ok  ") } else { TextStyle::Red.on("FAIL") };
            line(format_args!("  {mark}  {step:17}  {}", escape_for_terminal(&detail)));
        }
        self.steps.push(ReportedStep { step, passed, detail });
        self.ok = passed && self.steps.len() == STEPS.len();
    }

    /// Notes a step that failed. Of one that passed, it returns the value.
    fn unless_failed<T>(&mut self, outcome: Result<T, impl ToString>) -> Option<T> {
        outcome.map_err(|error| self.add(false, error.to_string())).ok()
    }
}

pub(super) fn run(config: &ConfigArg, url: &Url, name: &str, is_json: bool) -> CliResult {
    let (_, loaded) = config.load(Warnings::Hide)?;
    let gateway = &loaded.config.gateway;
    let site = gateway.rules.site_of(Some(url.authority.as_bytes())).and_then(|id| gateway.sites.get(id.index()));
    let site = site.filter(|site| site.rules.identity.kerberos_apps.is_some());
    let (Some(site), Some(lookup), Some(kerberos)) = (site, &gateway.lookup, &gateway.kerberos) else {
        let host = &url.authority;
        return Err(CliError::usage(format!(
            "no site for {host} has \"kerberos\" in `identity`; give a URL that callers use"
        )));
    };
    let mut user = User::default();
    user.set(UserClaim::NameId, name.trim()).map_err(|_| CliError::usage("--user has a control character"))?;

    let mut report = DelegationReport { is_printed: !is_json, ..DelegationReport::default() };
    let runtime = directory::runtime()?;
    if let Some(account) = report.unless_failed(account(name, directory::look_up(lookup, &user)?)) {
        let names = account.trusted_names().join(", ");
        report.add(true, format!("{names}; of the configured groups: {}", describe_groups(&account.groups)));
        let spn = site.forwarding.spn(url.authority.as_bytes());
        let ticket = Delegator::new(kerberos, runtime.handle()).fetch(&account, &spn, |step| {
            let detail = match step {
                DelegationStep::OwnSignIn => format!("signed in as {}", kerberos.principal),
                DelegationStep::Impersonation => format!("a ticket in the name of {}", account.logon_name),
                DelegationStep::Proxy => format!("a ticket to {spn}"),
            };
            report.add(true, detail);
        });
        if let Some(ticket) = report.unless_failed(ticket) {
            let mut backends = BackendRegistry::new(runtime.handle().clone(), &Arc::new(DescriptorBudget::new()));
            let pool = pool_for(site, url, &mut backends);
            let host = site.forwarding.backend_host.as_ref().unwrap_or(&url.authority);
            let asked = runtime.block_on(async {
                tokio::time::timeout(BACKEND_DEADLINE, ask_backend(&pool, &ticket, host, url)).await
            });
            if let Some(detail) = report.unless_failed(asked.unwrap_or(Err(BackendProblem::Silent))) {
                report.add(true, detail);
            }
        }
    }
    runtime.shutdown_background();
    if is_json {
        output::json(&report)?;
    }
    if report.ok { Ok(()) } else { Err(CliError::Refused) }
}

/// Why the directory has no account to go on with.
#[derive(Debug, thiserror::Error)]
enum AccountProblem {
    #[error("{0} {1}.")]
    Missing(String, NoAccount),
    #[error("The directory cannot be asked: {0}.")]
    Unavailable(Arc<str>),
}

fn account(name: &str, mut fetched: FetchedAccounts) -> Result<Arc<DirectoryAccount>, AccountProblem> {
    match fetched.0.pop().map_or(LookupAnswer::Missing(NoAccount::Unsearchable), |(_, answer)| answer) {
        LookupAnswer::Found(account) => Ok(account),
        LookupAnswer::Missing(why) | LookupAnswer::Inactive(_, why) => Err(AccountProblem::Missing(name.into(), why)),
        LookupAnswer::Unavailable(cause) => Err(AccountProblem::Unavailable(cause)),
    }
}

/// The backends of the URL's route, or else of the site.
fn pool_for(site: &SiteSettings, url: &Url, backends: &mut BackendRegistry) -> BackendPool {
    let path = RequestPath::parse(without_query(url.target.as_bytes())).ok();
    let of_route =
        path.and_then(|path| site.route_backends.get(site.rules.routes.find(&path).ok()?.forwarding().pool?));
    let pool = backends.pool(&site.rules.label, of_route.map_or(&site.backends, |(_, all)| all), None);
    backends.finish_load();
    pool
}

/// Why the backend did not take the login.
#[derive(Debug, thiserror::Error)]
enum BackendProblem {
    #[error(transparent)]
    Connect(#[from] ConnectError),
    #[error(transparent)]
    Token(#[from] DelegationError),
    #[error("The backend failed: {0}.")]
    Failed(#[from] BackendError),
    #[error("The backend did not answer in time.")]
    Silent,
    #[error("{TICKET_REFUSED}")]
    Refused,
    #[error("The backend answers {status}, and does not prove that it is the ticket's service, since {cause}.")]
    Unproven { status: u16, cause: Unproven },
}

/// Sends one GET as the user, and describes the answer.
async fn ask_backend(pool: &BackendPool, ticket: &Ticket, host: &str, url: &Url) -> Result<String, BackendProblem> {
    let connection = pool.connect(Reuse::Never, &Affinity::None).await?;
    let backend = connection.endpoint.label.clone();
    let binding = connection.stream.channel_binding.clone();
    let bound = if binding.is_some() { ", with channel bindings" } else { "" };
    let login = ticket.start_login(binding).await?;
    let head =
        connection.get(url.target.as_bytes(), &[("Host", host), ("Authorization", &login.authorization)]).await?;
    match login.finish(&head.headers) {
        Ok(()) => Ok(format!("{backend} accepts the login{bound}, proves itself, and answers {}", head.status)),
        Err(_) if head.status == 401 => Err(BackendProblem::Refused),
        Err(cause) => Err(BackendProblem::Unproven { status: head.status, cause }),
    }
}
