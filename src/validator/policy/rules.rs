//! The gate's settings, compiled once for each load of the configuration.

use foldhash::{HashMap, HashSet};

use super::block::Blocks;
use super::cors::Cors;
use super::identity_fields::Field;
use super::route::Routes;
use crate::validator::host::{Host, HostMap};
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::pki::key::PublicKey;
use crate::validator::request::client::Proxies;

pub type Ids = HashSet<Box<str>>;

pub struct Rules {
    pub sites: Vec<Site>,
    /// Each host's number in `sites`.
    pub hosts: HostMap,
    pub apps: HashMap<Box<str>, App>,
    pub blocks: Blocks,
    pub sizes: Sizes,
    pub clock_skew: i64,
    pub proxies: Proxies,
}

impl Rules {
    /// The site to book a request under when it is refused before its host is judged.
    pub fn site_of(&self, host: Option<&[u8]>) -> Option<usize> {
        let host = Host::parse(str::from_utf8(host?).ok()?)?;
        Some(self.hosts.find(&host)?.owner)
    }
}

pub struct Site {
    /// Its first host, for logs and metrics.
    pub label: String,
    pub principal: String,
    pub realm: String,
    pub routes: Routes,
    pub cors: Option<Cors>,
    pub identity: IdentityModes,
    /// More header names for identity fields.
    pub aliases: Vec<(String, Field)>,
    pub enforce: bool,
}

/// How a site's backend learns who is calling.
#[derive(Default)]
pub struct IdentityModes {
    pub headers: bool,
    pub assertion: bool,
    pub token: bool,
    pub mint: Option<Mint>,
}

pub struct Mint {
    pub apps: Ids,
    pub app_only: bool,
    /// The signer's key, which the site must not trust.
    pub key: Option<PublicKey>,
}

pub struct App {
    pub name: Option<String>,
    pub issuers: Option<Ids>,
    pub users: Option<AllowedUsers>,
    pub providers: Option<Vec<String>>,
    pub app_only: bool,
    /// The number of its rate limit, which `state` keeps.
    pub budget: Option<usize>,
}

/// Limits in bytes.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub token: u64,
    pub target: u64,
    pub headers: u64,
    pub body: u64,
}

impl Default for Sizes {
    fn default() -> Self {
        Self { token: 32 << 10, target: 32 << 10, headers: 128 << 10, body: 16 << 30 }
    }
}
