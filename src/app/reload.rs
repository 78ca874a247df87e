//! Reloading. A broken file keeps the state in force, except that a deleted certificate always goes.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::config::{LoadedConfig, StartupConfig};
use super::load::{LoadOutcome, load};
use super::state::AppState;
use crate::config::files::{Content, Contents, Files};
use crate::config::report::{Diagnostic, Severity};

/// Files are read by path, which also follows Kubernetes' symlink swaps and works over NFS.
pub(crate) const POLL_EVERY: Duration = Duration::from_millis(400);
/// A change applies once it has stood for one poll, or has gone on for this many.
const MAX_UNSETTLED: u32 = 5;

pub(crate) struct Reloader {
    path: PathBuf,
    startup: StartupConfig,
    watch: bool,
    /// The configuration in force, and the files that it was loaded with.
    text: Content,
    in_force: Contents,
    withdrawable: BTreeSet<PathBuf>,
    /// Issuers' files that `in_force` still holds, and whose keys are out of force.
    withdrawn: BTreeSet<PathBuf>,
    /// The watched files as they were at the last attempt, and at the last poll.
    tried: Contents,
    polled: Contents,
    unsettled: u32,
    /// Why the file on disk is not in force. A reload of keys alone does not clear it.
    text_error: Option<String>,
    needs_restart: Vec<String>,
}

impl Reloader {
    /// The first load.
    pub(crate) fn start(path: &Path) -> (Option<(Self, LoadedConfig)>, Vec<Diagnostic>) {
        let (text, files) = (Content::read(path), Files::beside(path));
        let LoadOutcome { loaded, problems } = load(path, &text, &files);
        let started = loaded.map(|loaded| {
            let in_force = files.read.into_inner();
            let mut tried = in_force.clone();
            tried.extend(loaded.watch.then(|| (path.into(), text.clone())));
            let reloader = Self {
                path: path.into(),
                startup: loaded.startup.clone(),
                watch: loaded.watch,
                text,
                in_force,
                withdrawable: files.trusted.into_inner(),
                withdrawn: BTreeSet::new(),
                polled: tried.clone(),
                tried,
                unsettled: 0,
                text_error: None,
                needs_restart: Vec::new(),
            };
            (reloader, loaded)
        });
        (started, problems)
    }

    /// Call it every `POLL_EVERY`.
    pub(crate) fn poll(&mut self, state: &AppState) {
        let now: Contents = self.tried.keys().map(|path| (path.clone(), Content::read_regular(path))).collect();
        let is_settled = now == self.polled || self.unsettled >= MAX_UNSETTLED;
        self.unsettled = if now == self.tried { 0 } else { self.unsettled + 1 };
        self.polled = now;
        if self.unsettled > 0 && is_settled {
            self.reload(state, self.watch);
        }
    }

    /// Reads the key files again, and with `configuration` that file too.
    pub(crate) fn reload(&mut self, state: &AppState, configuration: bool) {
        let mut disk = Contents::new();
        let text = configuration.then(|| Content::read_regular(&self.path));
        if let Some(text) = &text {
            self.text_error = self.apply(state, text, &mut disk, BTreeSet::new()).err();
        }
        let error = match &text {
            // The text is the one in force, so any fault is a key file's, and mending that clears it.
            Some(text) if *text == self.text => self.text_error.take(),
            _ => self.apply(state, &self.text.clone(), &mut disk, BTreeSet::new()).err(),
        };
        if error.is_some() {
            self.withdraw_deleted(state, &disk);
        }
        disk.extend(text.filter(|_| self.watch).map(|text| (self.path.clone(), text)));
        (self.polled, self.tried, self.unsettled) = (disk.clone(), disk, 0);

        let error = self.text_error.clone().or(error);
        match &error {
            Some(error) => tracing::error!("reload failed, so the old settings stay in force: {error}"),
            None => tracing::info!("reloaded {}", if configuration { "the configuration" } else { "the key files" }),
        }
        if !self.needs_restart.is_empty() {
            tracing::warn!("a restart is needed to apply: {}", self.needs_restart.join(", "));
        }
        state.admin.report_reload(error, self.needs_restart.clone());
    }

    /// Loads with the files in `contents`, adding to it what else is read, and installs the result.
    fn apply(
        &mut self,
        state: &AppState,
        text: &Content,
        contents: &mut Contents,
        withdrawn: BTreeSet<PathBuf>,
    ) -> Result<(), String> {
        let files = Files {
            withdrawable: self.withdrawable.clone(),
            withdrawn,
            read: std::mem::take(contents).into(),
            ..Files::beside(&self.path)
        };
        let LoadOutcome { loaded, problems } = load(&self.path, text, &files);
        *contents = files.read.into_inner();
        let Some(LoadedConfig { startup, config, watch }) = loaded else {
            let errors = problems.iter().filter(|problem| problem.severity == Severity::Error);
            return Err(errors.take(10).map(Diagnostic::in_one_line).collect::<Vec<_>>().join(" | "));
        };
        if config.listeners.tls.0.is_empty() && self.startup.listeners.iter().any(|(_, address)| address.is_tls()) {
            return Err("[[tls]] is gone, and an https listener stays open until a restart".into());
        }
        state.install(config);
        problems.iter().take(20).for_each(|warning| tracing::warn!("{}", warning.in_one_line()));
        self.withdrawable.extend(files.trusted.into_inner());
        (self.text, self.in_force, self.watch) = (text.clone(), contents.clone(), watch);
        self.withdrawn = files.withdrawn;
        self.needs_restart = differences(&self.startup, &startup);
        Ok(())
    }

    /// Loads what is in force once more, less the issuers' files that are gone from the disk.
    fn withdraw_deleted(&mut self, state: &AppState, disk: &Contents) {
        let deleted = self.withdrawable.iter().filter(|path| disk.get(*path) == Some(&Content::Missing));
        let withdrawn: BTreeSet<_> = deleted.chain(&self.withdrawn).cloned().collect();
        if withdrawn != self.withdrawn
            && let Err(error) = self.apply(state, &self.text.clone(), &mut self.in_force.clone(), withdrawn)
        {
            tracing::error!("cannot withdraw a deleted certificate by a reload: {error}");
        }
    }
}

fn differences(running: &StartupConfig, wanted: &StartupConfig) -> Vec<String> {
    let only_in = |one: &StartupConfig, other: &StartupConfig, verb: &str| {
        let extra = one.listeners.iter().filter(|listener| !other.listeners.contains(listener));
        extra.map(|(kind, address)| format!("`listen` ({verb} {address} for {})", kind.name())).collect::<Vec<_>>()
    };
    let others = [
        (running.threads != wanted.threads, "`threads`"),
        (running.audit != wanted.audit, "[audit] `path`"),
        (running.state_dir != wanted.state_dir, "`state_dir`"),
    ];
    let others = others.into_iter().filter(|(differs, _)| *differs).map(|(_, name)| name.to_string());
    [only_in(wanted, running, "open"), only_in(running, wanted, "close"), others.collect()].concat()
}
