//! Decides again on a request that the audit log describes. A record has no token, so its word stands in for the
//! signature, and a replay never yields a permit.

use std::net::IpAddr;

use super::authorize::{authorize, check_allow};
use super::batch::{PartChecker, batch_need, in_part};
use super::enforce::{anonymous_access, check_anonymous};
use super::evaluation::Evaluation;
use super::gate::Gate;
use super::verdict::BatchNeed;
use crate::validator::check_log::{NoCheckLog, ensure};
use crate::validator::identity::account::DirectoryAccount;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::user::User;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::caller::Caller;
use crate::validator::policy::matched_paths::MatchedPaths;
use crate::validator::policy::rules::SiteRules;
use crate::validator::reason::Reason;
use crate::validator::rejection::{Ambiguity, MissingToken, Oversize, Rejection};
use crate::validator::request::client::{Peer, PeerInfo};
use crate::validator::request::credential::Credential;
use crate::validator::request::operation::Operation;
use crate::validator::request::parsed::ParsedRequest;
use crate::validator::request::raw::{ClientCa, RawRequest};
use crate::validator::request::upgrade::Upgrade;
use crate::validator::text::sanitize;
use crate::validator::token::checks::check_vouching;
use crate::validator::token::error::TokenError;
use crate::validator::token::trust::{Issuer, IssuerRules};

/// A request, as its record has it.
pub(crate) struct LoggedRequest<'a> {
    pub(crate) host: &'a str,
    pub(crate) operation: Operation,
    pub(crate) client: Option<IpAddr>,
    pub(crate) is_websocket: bool,
    /// Present if it was a CORS preflight that the gateway answered.
    pub(crate) preflight_origin: Option<&'a str>,
    /// Those of a batch.
    pub(crate) parts: &'a [Operation],
    pub(crate) has_all_parts: bool,
    /// Why its batch could not be read.
    pub(crate) batch_error: Option<&'a str>,
    pub(crate) body_bytes: u64,
    /// Present if its token was verified.
    pub(crate) caller: Option<LoggedCaller<'a>>,
}

/// A verified caller, as a record has it.
pub(crate) struct LoggedCaller<'a> {
    pub(crate) app: &'a str,
    pub(crate) issuer: &'a str,
    pub(crate) key: Thumbprint,
    pub(crate) fingerprint: &'a str,
    pub(crate) user: Option<User>,
    pub(crate) account: Option<DirectoryAccount>,
    pub(crate) scopes: Option<String>,
    pub(crate) groups: Groups,
}

/// What these rules would make of a logged request.
pub(crate) enum Replayed {
    Passes,
    /// Nothing in the record is refused, but it lacks parts of a batch that would be checked.
    LacksParts,
    /// The rules go by the user's account or groups, which were not read when the request was logged.
    LacksPerson,
    /// It would be refused once a site's or an app's trial ends.
    Observed(Rejection),
    Refused(Rejection),
}

impl Gate {
    pub(crate) fn replay(&self, logged: &LoggedRequest<'_>) -> Replayed {
        let mut is_in_trial = false;
        match self.replay_checks(logged, &mut is_in_trial) {
            Ok(replayed) => replayed,
            Err(rejection) if is_in_trial && !matches!(rejection, Rejection::Blocked { .. }) => {
                Replayed::Observed(rejection)
            }
            Err(rejection) => Replayed::Refused(rejection),
        }
    }

    fn replay_checks(&self, logged: &LoggedRequest<'_>, is_in_trial: &mut bool) -> Result<Replayed, Rejection> {
        let log = &mut NoCheckLog;
        let raw = RawRequest {
            method: &logged.operation.method,
            target: logged.operation.path.as_bytes(),
            host: Some(logged.host.as_bytes()),
            headers: &logged.operation.headers(),
            peer_info: PeerInfo::plain(logged.client.map_or(Peer::Unix, Peer::Ip)),
            client_ca: ClientCa::default(),
        };
        let mut request = ParsedRequest::read(&raw, &self.rules.sizes)?;
        if logged.caller.is_some() {
            request.credential = Credential::Token(b"");
        }
        if logged.is_websocket {
            request.upgrade = Upgrade::WebSocket;
        }
        let (site, host) = self.find_site(&request)?;
        self.rules.sizes.check_part(Oversize::Body, logged.body_bytes)?;
        if site.cors.as_ref().zip(logged.preflight_origin).is_some_and(|(cors, origin)| cors.lists(origin)) {
            return Ok(Replayed::Passes);
        }
        let paths = MatchedPaths::find(&request, &site.routes, &host)?;
        *is_in_trial = !site.enforce;
        let evaluation = Evaluation { gate: self, request: &request, site, host: &host, paths, client: logged.client };
        evaluation.check_paths_and_network(log)?;
        if anonymous_access(&evaluation, &evaluation.paths.target).is_some() {
            return check_anonymous(&evaluation, log).map(|()| Replayed::Passes);
        }

        let caller = logged.caller.as_ref().ok_or(Rejection::NoToken(MissingToken::NoCredential))?;
        let caller = caller.trusted_at(&evaluation).map_err(Rejection::Token)?;
        let mut observed = None;
        let lacks_person = lacks_person(site, &caller);
        match authorize(&evaluation, &caller, &mut observed, log) {
            Err(rejection) if lacks_person && is_about_person(site, &rejection) => {
                // These come later, and refuse whoever the user is.
                evaluation.paths.check_scopes(caller.scopes)?;
                check_allow(&evaluation, caller.app, self.rules.apps.get(caller.app).filter(|app| app.enforce), log)?;
                return Ok(Replayed::LacksPerson);
            }
            result => result?,
        };
        let need = batch_need(&evaluation, &caller);
        let judges_parts = need >= Some(BatchNeed::Observed);
        if judges_parts {
            let too_large = self.rules.sizes.check_part(Oversize::Batch, logged.body_bytes).err().map(Rejection::from);
            match too_large.or(logged.batch_error.map(|error| Ambiguity::Unreadable(error.into()).into())) {
                Some(rejection) if need == Some(BatchNeed::Enforced) => return Err(rejection),
                rejection => observed = observed.or(rejection.map(Box::new)),
            }
            let checker = PartChecker { batch: &evaluation, caller: &caller, request: &raw };
            for (index, part) in logged.parts.iter().enumerate() {
                let checked = checker.check(&host, &part.method, part.path.as_bytes(), &part.headers(), &mut observed);
                checked.map_err(|rejection| in_part(index, Some(part), rejection))?;
            }
        }
        Ok(match observed {
            Some(rejection) => Replayed::Observed(*rejection),
            None if judges_parts && !logged.has_all_parts => Replayed::LacksParts,
            None if lacks_person => Replayed::LacksPerson,
            None => Replayed::Passes,
        })
    }
}

/// Whether the site would know an account or groups of this caller's user that the record does not have.
fn lacks_person(site: &SiteRules, caller: &Caller<'_>) -> bool {
    let has_source_of_groups = site.lookup || has_groups_claim(caller.issuer);
    caller.user.is_some() && has_source_of_groups && *caller.groups == Groups::Unknown
}

/// Whether the user's groups, or with `lookup` the account's other names, could have spared the caller this refusal.
fn is_about_person(site: &SiteRules, rejection: &Rejection) -> bool {
    rejection.reason() == Reason::GroupMissing || (site.lookup && rejection.reason() == Reason::UserNotAllowed)
}

fn has_groups_claim(issuer: &IssuerRules) -> bool {
    issuer.open_id.as_ref().is_some_and(|open_id| open_id.groups_claim.is_some())
}

impl LoggedCaller<'_> {
    /// The caller, if the site still trusts its issuer and its key, and for this app.
    fn trusted_at<'a>(&'a self, evaluation: &Evaluation<'a>) -> Result<Caller<'a>, TokenError> {
        let Evaluation { gate, site, host, .. } = *evaluation;
        let key_of = |issuer: &'a Issuer| issuer.keys.iter().find(|key| key.thumbprint == self.key);
        let all = gate.trust.issuers().iter().enumerate();
        let named = all.filter(|(_, issuer)| issuer.rules.id == self.issuer && issuer.rules.serves(host));
        let unknown = || TokenError::UnknownIssuer { found: sanitize(self.issuer), mistake: None };
        let (issuer_index, issuer) = named.max_by_key(|(_, issuer)| key_of(issuer).is_some()).ok_or_else(unknown)?;
        let key = key_of(issuer).map(AsRef::as_ref);
        ensure(key.is_some() || issuer.unfetched, || TokenError::UnknownKey {
            issuer_index,
            id: issuer.rules.id.clone(),
            found: self.key.to_string(),
            mistake: None,
        })?;
        let app_accepts = |app: &str, issuer: &IssuerRules| gate.rules.app_accepts(app, issuer, &site.realm);
        check_vouching(self.app, self.app, &issuer.rules, &app_accepts)?;
        // The record's groups count only if these rules would take them from the same source.
        let has_same_source = match self.account {
            Some(_) => site.lookup,
            None => !site.lookup && has_groups_claim(&issuer.rules),
        };
        Ok(Caller {
            app: self.app,
            issuer: &issuer.rules,
            thumbprint: &self.key,
            key,
            fingerprint: self.fingerprint,
            user: self.user.as_ref(),
            account: self.account.as_ref().filter(|_| site.lookup),
            scopes: self.scopes.as_deref(),
            groups: if has_same_source { &self.groups } else { &Groups::Unknown },
        })
    }
}
