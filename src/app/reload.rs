//! Reloads the configuration and its key files. A broken file keeps the state in force, except that a deleted certificate always goes.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::config::{LoadedConfig, StartupConfig};
use super::load::{LoadOutcome, load};
use super::state::AppState;
use crate::config::files::{Content, Contents, Files};
use crate::config::report::{Diagnostic, Severity};

/// How often the watched files are read. They are read by path, which also follows Kubernetes' symlink swaps and works over NFS.
pub(crate) const POLL_EVERY: Duration = Duration::from_millis(400);
/// A change applies once it has stood for one poll, or has gone on for this many.
const MAX_UNSETTLED: u32 = 5;

/// Why a reload left the old settings in force.
#[derive(Clone, Debug, thiserror::Error)]
enum ReloadError {
    #[error("{}", first_errors(.0))]
    Invalid(Vec<Diagnostic>),
    #[error("[[tls]] is gone, and an https listener stays open until a restart")]
    TlsRemoved,
    #[error(
        "this process is out of file descriptors, so the reload will be tried again; raise its limit on open files"
    )]
    OutOfDescriptors,
}

fn first_errors(problems: &[Diagnostic]) -> String {
    let errors = problems.iter().filter(|problem| problem.severity == Severity::Error);
    errors.take(10).map(Diagnostic::in_one_line).collect::<Vec<_>>().join(" | ")
}

/// What a reload reads again.
#[derive(Clone, Copy, PartialEq)]
enum ReloadScope {
    KeyFiles,
    /// The configuration file and the key files.
    Everything,
}

/// Watches the files of the configuration in force, and applies their changes.
pub(crate) struct Reloader {
    path: PathBuf,
    startup: StartupConfig,
    watch: bool,
    /// The configuration in force, and the files that it was loaded with.
    text: Content,
    in_force: Contents,
    /// The issuers' files that have ever been in force.
    withdrawable: BTreeSet<PathBuf>,
    /// Issuers' files that `in_force` still holds, and whose keys are out of force.
    withdrawn: BTreeSet<PathBuf>,
    /// The watched files as they were at the last attempt, and at the last poll.
    tried: Contents,
    polled: Contents,
    /// For how many polls in a row the files have differed from `tried`.
    unsettled: u32,
    /// Why the file on disk is not in force. A reload of keys alone does not clear it.
    text_error: Option<ReloadError>,
    needs_restart: Vec<String>,
    /// A reload that failed for lack of descriptors, and is tried again at each poll.
    postponed: Option<ReloadScope>,
}

impl Reloader {
    /// Loads the configuration for the first time. If that fails, the problems say why.
    pub(crate) fn start(path: &Path) -> (Option<(Self, LoadedConfig)>, Vec<Diagnostic>) {
        let text = Content::read(path);
        let files = Files::beside(path);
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
                postponed: None,
            };
            (reloader, loaded)
        });
        (started, problems)
    }

    /// Reloads if a watched file has changed and settled. Call it every `POLL_EVERY`.
    pub(crate) fn poll(&mut self, state: &AppState) {
        if let Some(scope) = self.postponed {
            return self.reload_files(state, scope);
        }
        let current: Contents = self.tried.keys().map(|path| (path.clone(), Content::read_regular(path))).collect();
        if current.values().any(Content::is_out_of_descriptors) {
            return;
        }
        let is_settled = current == self.polled || self.unsettled >= MAX_UNSETTLED;
        self.unsettled = if current == self.tried { 0 } else { self.unsettled + 1 };
        self.polled = current;
        if self.unsettled > 0 && is_settled {
            let scope = if self.watch { ReloadScope::Everything } else { ReloadScope::KeyFiles };
            self.reload_files(state, scope);
        }
    }

    /// Reads the configuration file and the key files again, as SIGHUP asks.
    pub(crate) fn reload(&mut self, state: &AppState) {
        self.reload_files(state, ReloadScope::Everything);
    }

    fn reload_files(&mut self, state: &AppState, scope: ReloadScope) {
        let mut disk = Contents::new();
        let text = (scope == ReloadScope::Everything).then(|| Content::read_regular(&self.path));
        if let Some(text) = &text {
            self.text_error = self.apply(state, text, &mut disk, BTreeSet::new()).err();
        }
        let lacks_descriptors = disk.values().chain(&text).any(Content::is_out_of_descriptors);
        let error = match &text {
            _ if lacks_descriptors => Some(ReloadError::OutOfDescriptors),
            // The text is the one in force, so any fault is a key file's, and fixing that clears it.
            Some(text) if *text == self.text => self.text_error.take(),
            _ => self.apply(state, &self.text.clone(), &mut disk, BTreeSet::new()).err(),
        };
        if error.is_some() {
            self.withdraw_deleted(state, &disk);
        }
        if disk.values().chain(&text).any(Content::is_out_of_descriptors) {
            return self.postpone(state, scope);
        }
        self.postponed = None;
        disk.extend(text.filter(|_| self.watch).map(|text| (self.path.clone(), text)));
        self.polled = disk.clone();
        self.tried = disk;
        self.unsettled = 0;

        let error = self.text_error.clone().or(error);
        match &error {
            Some(error) => tracing::error!("reload failed, so the old settings stay in force: {error}"),
            None if scope == ReloadScope::Everything => tracing::info!("reloaded the configuration"),
            None => tracing::info!("reloaded the key files"),
        }
        if !self.needs_restart.is_empty() {
            tracing::warn!("a restart is needed to apply: {}", self.needs_restart.join(", "));
        }
        state.admin.report_reload(error.map(|error| error.to_string()), self.needs_restart.clone());
    }

    /// Reports a reload that lacked descriptors, once, and has it tried again.
    fn postpone(&mut self, state: &AppState, scope: ReloadScope) {
        state.listeners.descriptors.reclaim();
        if self.postponed.replace(scope).is_none() {
            let error = ReloadError::OutOfDescriptors;
            tracing::error!("reload failed, so the old settings stay in force: {error}");
            state.admin.report_reload(Some(error.to_string()), self.needs_restart.clone());
        }
    }

    /// Loads with the files in `contents`, adding to it what else is read, and installs the result.
    fn apply(
        &mut self,
        state: &AppState,
        text: &Content,
        contents: &mut Contents,
        withdrawn: BTreeSet<PathBuf>,
    ) -> Result<(), ReloadError> {
        let files = Files {
            withdrawable: self.withdrawable.clone(),
            withdrawn,
            read: std::mem::take(contents).into(),
            ..Files::beside(&self.path)
        };
        let LoadOutcome { loaded, problems } = load(&self.path, text, &files);
        *contents = files.read.into_inner();
        let Some(LoadedConfig { startup, config, watch }) = loaded else {
            return Err(ReloadError::Invalid(problems));
        };
        if config.listeners.tls.0.is_empty() && self.startup.listeners.iter().any(|(_, address)| address.is_tls()) {
            return Err(ReloadError::TlsRemoved);
        }
        state.install(config);
        problems.iter().take(20).for_each(|warning| tracing::warn!("{}", warning.in_one_line()));
        self.withdrawable.extend(files.trusted.into_inner());
        self.text = text.clone();
        self.in_force = contents.clone();
        self.watch = watch;
        self.withdrawn = files.withdrawn;
        self.needs_restart = changes_needing_restart(&self.startup, &startup);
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

/// Names each setting that differs and that only a restart can apply.
fn changes_needing_restart(running: &StartupConfig, wanted: &StartupConfig) -> Vec<String> {
    let mut changes = Vec::new();
    for (verb, config, other) in [("open", wanted, running), ("close", running, wanted)] {
        for (kind, address) in config.listeners.iter().filter(|listener| !other.listeners.contains(listener)) {
            changes.push(format!("`listen` ({verb} {address} for {})", kind.name()));
        }
    }
    if running.threads != wanted.threads {
        changes.push("`threads`".into());
    }
    if running.audit != wanted.audit {
        changes.push("[audit] `path`".into());
    }
    if running.state_dir != wanted.state_dir {
        changes.push("`state_dir`".into());
    }
    if running.replica != wanted.replica {
        changes.push("`replica`".into());
    }
    changes
}
