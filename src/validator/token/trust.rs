//! The trusted issuers and their keys. A store never changes: new keys or settings build a new one.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::validator::host::{HostMap, HostMatch};
use crate::validator::identity::name::split_realm;
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::identity::user::UserClaim;
use crate::validator::jose::jwk::WebKey;
use crate::validator::pki::certificate::{Certificate, Thumbprint};
use crate::validator::pki::key::{KeyError, PublicKey};

/// What Entra ID writes in an issuer's name in place of a tenant's id.
pub(super) const ANY_TENANT: &str = "{tenantid}";

/// One of an issuer's public keys, with the names that a token may call it by.
pub(crate) struct TrustedKey {
    pub(crate) key: PublicKey,
    /// The certificate's, or that of the key itself where it was published without one.
    pub(crate) thumbprint: Thumbprint,
    /// The thumbprint as logs show it.
    pub(crate) label: String,
    pub(crate) kid: Option<String>,
    pub(crate) subject: Option<String>,
    /// The certificate's first and last second.
    pub(crate) dates: Option<(i64, i64)>,
    /// The `issuer` of its JWK: the only `iss` that it signs for.
    pub(crate) issuer: Option<String>,
}

impl TrustedKey {
    pub(crate) fn from_certificate(certificate: &Certificate) -> Result<Self, KeyError> {
        Ok(Self::from_web_key(WebKey {
            key: certificate.public_key()?,
            kid: None,
            x5t: None,
            certificate: Some(certificate.clone()),
            issuer: None,
        }))
    }

    pub(crate) fn from_web_key(web: WebKey) -> Self {
        let certificate = web.certificate.as_ref();
        let thumbprint =
            (certificate.map(|c| c.thumbprint).or(web.x5t)).unwrap_or_else(|| Thumbprint::of(web.key.as_bytes()));
        Self {
            thumbprint,
            label: thumbprint.to_string(),
            kid: web.kid,
            subject: certificate.map(|c| c.subject.clone()),
            dates: certificate.map(|c| (c.not_before, c.not_after)),
            key: web.key,
            issuer: web.issuer,
        }
    }

    /// Whether a token with this `iss` may rest on this key. One key set can serve many tenants,
    /// and Entra ID writes `{tenantid}` in the `issuer` of a key that they all share.
    pub(crate) fn signs_for(&self, iss: &str) -> bool {
        let Some(key_issuer) = &self.issuer else {
            return true;
        };
        let Some((before, after)) = key_issuer.split_once(ANY_TENANT) else {
            return key_issuer == iss;
        };
        let tenant = iss.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
        tenant.is_some_and(|tenant| !tenant.is_empty() && !tenant.contains('/'))
    }

    /// Whether the two differ in nothing that a check reads or a log shows.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        let Self { key, thumbprint, label: _, kid, subject, dates, issuer } = self;
        (thumbprint, kid, subject, dates, issuer)
            == (&other.thumbprint, &other.kid, &other.subject, &other.dates, &other.issuer)
            && key.verifies_like(&other.key)
    }

    /// Whether the key's certificate is valid at this time. A key without a certificate always is.
    pub(crate) fn is_valid_at(&self, now: i64) -> bool {
        self.dates.is_none_or(|(first, last)| (first..=last).contains(&now))
    }
}

/// The realm in an S2S issuer's name.
#[derive(Clone, PartialEq)]
pub(crate) enum IssuerRealm {
    /// Written as a bare id.
    OfSite,
    /// Written as `id@*`: also the site's realm, and the challenge shows the star.
    Star,
    Named(String),
}

/// How to read the access tokens of an OpenID provider.
#[derive(PartialEq)]
pub(crate) struct OpenId {
    /// The `iss` of its tokens, where the configuration gives it in place of a discovery document.
    pub(crate) iss: Option<String>,
    pub(crate) audiences: Vec<String>,
    /// The claim that names the app, if it is none of the usual ones.
    pub(crate) app_claim: Option<String>,
    /// Clients that sign no user in, so that their tokens need no mark to count as app-only.
    pub(crate) daemons: HashSet<Box<str>>,
    pub(crate) user_claim: String,
    pub(crate) user_as: UserClaim,
    pub(crate) nii: Option<String>,
    /// The name or path of the claim that lists a user's groups.
    pub(crate) groups_claim: Option<String>,
    /// What to pass on to the backend: each header's name, with the name or path of its claim.
    pub(crate) claims: Vec<(String, String)>,
}

/// The apps that an issuer may vouch for.
#[derive(PartialEq)]
pub(crate) enum Apps {
    Any,
    Only(HashSet<Box<str>>),
}

/// What the configuration says of an issuer, apart from its keys.
#[derive(PartialEq)]
pub(crate) struct IssuerRules {
    pub(crate) id: String,
    /// What people call it. No check reads it.
    pub(crate) name: Option<String>,
    pub(crate) realm: IssuerRealm,
    pub(crate) open_id: Option<OpenId>,
    pub(crate) apps: Apps,
    pub(crate) users: Option<AllowedUsers>,
    pub(crate) sites: Option<HostMap>,
    pub(crate) max_lifetime: Option<i64>,
    pub(crate) signs_users: bool,
}

impl IssuerRules {
    /// Whether the issuer is trusted at this host.
    pub(crate) fn serves(&self, matched_host: &HostMatch<'_>) -> bool {
        self.sites.as_ref().is_none_or(|sites| sites.covers(matched_host))
    }

    /// Whether the issuer may sign tokens for this app.
    pub(crate) fn vouches_for(&self, app: &str) -> bool {
        match &self.apps {
            // A backend reads `{guid}` and `(guid)` as an id that no list or block has seen.
            Apps::Any => !app.starts_with(['{', '(']),
            Apps::Only(apps) => apps.contains(app),
        }
    }

    /// Whether a list names it, as `id` or as `id@realm`.
    pub(crate) fn is_named_in(&self, names: &HashSet<Box<str>>, site_realm: &str) -> bool {
        let qualified = Some((self.id.as_str(), self.realm_at(site_realm)));
        names.contains(self.id.as_str()) || names.iter().any(|name| split_realm(name) == qualified)
    }

    /// Returns the issuer's realm at a site with this realm.
    pub(crate) fn realm_at<'a>(&'a self, site_realm: &'a str) -> &'a str {
        match &self.realm {
            IssuerRealm::Named(realm) => realm,
            IssuerRealm::OfSite | IssuerRealm::Star => site_realm,
        }
    }
}

/// A trusted issuer, with the keys that it has now.
#[derive(Clone)]
pub(crate) struct Issuer {
    pub(crate) rules: Arc<IssuerRules>,
    pub(crate) keys: Vec<Arc<TrustedKey>>,
    /// The `iss` of an OpenID provider's tokens, once the configuration or its discovery document has given it.
    pub(crate) iss: Option<String>,
    /// Its published keys have never arrived.
    pub(crate) unfetched: bool,
}

/// The site that a token is presented to.
pub(crate) struct ExpectedAudience<'a> {
    pub(crate) principal: &'a str,
    pub(crate) realm: &'a str,
    pub(crate) matched_host: &'a HostMatch<'a>,
}

/// Every trusted issuer, indexed by what a token says about its issuer.
pub(crate) struct TrustStore {
    issuers: Vec<Issuer>,
    by_iss: HashMap<String, Vec<usize>>,
    /// Issuers that take the realm of the site.
    by_id: HashMap<String, Vec<usize>>,
    /// OpenID providers whose `iss` is not known yet.
    undiscovered: Vec<usize>,
    /// The issuer of each key, which only hints use.
    owners: HashMap<Thumbprint, usize>,
}

impl TrustStore {
    pub(crate) fn new(issuers: Vec<Issuer>) -> Self {
        let mut by_iss: HashMap<_, Vec<_>> = HashMap::default();
        let mut by_id: HashMap<_, Vec<_>> = HashMap::default();
        let mut undiscovered = Vec::new();
        let mut owners = HashMap::default();
        for (index, issuer) in issuers.iter().enumerate() {
            let IssuerRules { id, realm, open_id, .. } = &*issuer.rules;
            let list = match (open_id, &issuer.iss, realm) {
                (Some(_), Some(iss), _) => by_iss.entry(iss.clone()).or_default(),
                (Some(_), None, _) => &mut undiscovered,
                (None, _, IssuerRealm::Named(realm)) => by_iss.entry(format!("{id}@{realm}")).or_default(),
                (None, _, _) => by_id.entry(id.clone()).or_default(),
            };
            list.push(index);
            owners.extend(issuer.keys.iter().map(|key| (key.thumbprint, index)));
        }
        Self { issuers, by_iss, by_id, undiscovered, owners }
    }

    /// A store that replaces `previous`. An issuer whose rules are unchanged keeps the very same ones, by which
    /// its cached signatures are known.
    pub(crate) fn succeeding(previous: &Self, mut issuers: Vec<Issuer>) -> Self {
        let mut unclaimed: HashMap<&str, Vec<&Arc<IssuerRules>>> = HashMap::default();
        for Issuer { rules, .. } in &previous.issuers {
            unclaimed.entry(&rules.id).or_default().push(rules);
        }
        for issuer in &mut issuers {
            // Each is claimed once, so that no two issuers can pass for each other.
            if let Some(namesakes) = unclaimed.get_mut(issuer.rules.id.as_str())
                && let Some(index) = namesakes.iter().position(|rules| ***rules == *issuer.rules)
            {
                issuer.rules = namesakes.remove(index).clone();
            }
        }
        Self::new(issuers)
    }

    /// The issuer that a token with this `iss` and these very rules belongs to.
    pub(super) fn with_rules(&self, iss: &str, rules: &Arc<IssuerRules>) -> Option<&Issuer> {
        let lists = [self.by_iss.get(iss), self.by_id.get(&rules.id)];
        let mut issuers = self.with_indexes(lists.into_iter().flatten().flatten()).map(|(_, issuer)| issuer);
        issuers.find(|issuer| Arc::ptr_eq(&issuer.rules, rules))
    }

    pub(crate) fn issuers(&self) -> &[Issuer] {
        &self.issuers
    }

    /// The issuer that this site trusts under this `iss`, with its index.
    pub(crate) fn find(&self, iss: &str, site: &ExpectedAudience<'_>) -> Option<(usize, &Issuer)> {
        self.named(iss, site.realm).find(|(_, issuer)| issuer.rules.serves(site.matched_host))
    }

    /// The issuers with this `iss`, whichever sites they serve.
    pub(super) fn named(&self, iss: &str, realm: &str) -> impl Iterator<Item = (usize, &Issuer)> {
        let id = split_realm(iss).filter(|(_, found_realm)| *found_realm == realm);
        let lists = [self.by_iss.get(iss), id.and_then(|(id, _)| self.by_id.get(id))];
        self.with_indexes(lists.into_iter().flatten().flatten())
    }

    /// An issuer of this site whose `iss` is not known yet, so that a token might be its own.
    pub(super) fn undiscovered(&self, matched_host: &HostMatch<'_>) -> Option<(usize, &Issuer)> {
        (self.with_indexes(self.undiscovered.iter())).find(|(_, issuer)| issuer.rules.serves(matched_host))
    }

    pub(super) fn owner_of(&self, thumbprint: &Thumbprint) -> Option<&Issuer> {
        self.issuers.get(*self.owners.get(thumbprint)?)
    }

    fn with_indexes<'a>(
        &'a self,
        indexes: impl Iterator<Item = &'a usize>,
    ) -> impl Iterator<Item = (usize, &'a Issuer)> {
        indexes.filter_map(|index| Some((*index, self.issuers.get(*index)?)))
    }
}
