//! What one client connection holds and does, and from that, which connections give way when something runs short.

use std::cmp::Reverse;
use std::time::Duration;

use tokio::time::Instant;

/// Higher ranks of `ConnectionUsage::rank_in` are for verified callers.
pub(super) const LAST_ANONYMOUS_RANK: u8 = 1;

/// What a connection is doing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Phase {
    /// Its handshake or a request's head has not all come.
    Unfinished,
    /// It is between requests, or closing.
    Idle,
    /// It has a request under way.
    Serving,
}

/// What has run short, and so why a connection was closed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shortage {
    Memory,
    Connections,
    Descriptors,
}

impl Shortage {
    pub(crate) const ALL: [Self; 3] = [Self::Memory, Self::Connections, Self::Descriptors];

    /// Its label in metrics.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Memory => "memory",
            Self::Connections => "connections",
            Self::Descriptors => "descriptors",
        }
    }
}

/// The facts about one connection that decide whether it gives way.
#[derive(Clone, Copy, Debug)]
pub(super) struct ConnectionUsage {
    /// An estimate of the memory that it holds.
    pub(super) bytes: usize,
    pub(super) phase: Phase,
    pub(super) phase_began: Instant,
    pub(super) opened: Instant,
    /// Its last request proved who sent it. On HTTP/2, any request counts.
    pub(super) is_verified: bool,
    /// Some request did. A proxy in front sends good and bad ones down one connection.
    pub(super) was_verified: bool,
    /// Its requests that are on their way to a backend with no identity. They have a share of their own.
    pub(super) forwarding: usize,
}

impl ConnectionUsage {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            bytes: 0,
            phase: Phase::Unfinished,
            phase_began: now,
            opened: now,
            is_verified: false,
            was_verified: false,
            forwarding: 0,
        }
    }

    fn is_anonymous(&self) -> bool {
        match self.phase {
            // Nobody knows yet who sends it.
            Phase::Unfinished => true,
            Phase::Idle => !self.was_verified,
            Phase::Serving => !self.is_verified,
        }
    }

    /// Since when it has had the chance to send a request. A known caller gets a new one with each.
    pub(super) fn grace_began(&self) -> Instant {
        if self.was_verified { self.phase_began } else { self.opened }
    }

    /// The connections that give way for memory come from one kind at a time.
    fn kind(&self) -> (Phase, bool) {
        (self.phase, self.phase == Phase::Serving && self.forwarding > 0)
    }

    /// What it draws on the budget for anonymous clients.
    pub(super) fn anonymous_bytes(&self) -> usize {
        if self.is_anonymous() { self.bytes } else { 0 }
    }

    /// Its rank among those that may be closed to free a socket, the lowest first. `None` if it must stay.
    pub(super) fn rank_in(&self, shortage: Shortage) -> Option<u8> {
        match self.phase {
            Phase::Unfinished | Phase::Idle if self.is_anonymous() => Some(0),
            Phase::Serving if self.is_anonymous() && self.forwarding == 0 => Some(LAST_ANONYMOUS_RANK),
            Phase::Idle if shortage == Shortage::Descriptors => Some(LAST_ANONYMOUS_RANK + 1),
            _ => None,
        }
    }
}

/// Leaves those that give way for memory, in their order.
///
/// They come from the kind that holds the most, so that a flood of heads or forms cuts no download. There, size counts as
/// much as age: among equal heads the oldest goes first, and a good caller's small one outlasts large ones.
pub(super) fn order_for_memory<T>(connections: &mut Vec<(ConnectionUsage, T)>, now: Instant) {
    let held_by = |kind: &(Phase, bool)| -> usize {
        connections.iter().filter(|(usage, _)| usage.kind() == *kind).map(|(usage, _)| usage.anonymous_bytes()).sum()
    };
    let kinds = [(Phase::Serving, true), (Phase::Serving, false), (Phase::Idle, false), (Phase::Unfinished, false)];
    let largest = kinds.into_iter().max_by_key(held_by);
    connections.retain(|(usage, _)| Some(usage.kind()) == largest && usage.anonymous_bytes() > 0);
    connections.sort_by_cached_key(|(usage, _)| {
        let age = now.saturating_duration_since(usage.phase_began) + Duration::from_millis(1);
        Reverse(age.as_micros() * usage.bytes as u128)
    });
}

/// Leaves those that give way for a socket, in their order: by rank, and then the one that has waited longest.
pub(super) fn order_for_sockets<T>(connections: &mut Vec<(ConnectionUsage, T)>, shortage: Shortage) {
    connections.retain(|(usage, _)| usage.rank_in(shortage).is_some());
    connections.sort_by_cached_key(|(usage, _)| (usage.rank_in(shortage), usage.phase_began));
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Scene(Instant);

    impl Scene {
        fn anonymous(&self, phase: Phase, bytes: usize, began: u64) -> ConnectionUsage {
            ConnectionUsage { phase, bytes, ..ConnectionUsage::new(self.0 + Duration::from_secs(began)) }
        }

        fn verified(&self, phase: Phase, bytes: usize, began: u64) -> ConnectionUsage {
            ConnectionUsage { is_verified: true, was_verified: true, ..self.anonymous(phase, bytes, began) }
        }
    }

    fn names(connections: Vec<(ConnectionUsage, &str)>) -> Vec<&str> {
        connections.into_iter().map(|(_, name)| name).collect()
    }

    #[test]
    fn old_and_large_heads_give_way_first_and_a_download_stays() {
        let scene = Scene(Instant::now());
        let mut connections = vec![
            (scene.anonymous(Phase::Serving, 150, 0), "download"),
            (scene.verified(Phase::Serving, 9000, 0), "verified"),
            (scene.anonymous(Phase::Unfinished, 2, 1), "small"),
            (scene.verified(Phase::Unfinished, 100, 8), "new"),
            (scene.anonymous(Phase::Unfinished, 100, 5), "old"),
        ];
        order_for_memory(&mut connections, scene.0 + Duration::from_secs(10));
        assert_eq!(names(connections), ["old", "new", "small"]);
    }

    #[test]
    fn work_never_gives_way_for_a_socket_and_a_verified_caller_last() {
        let scene = Scene(Instant::now());
        let all = vec![
            (scene.verified(Phase::Serving, 1, 0), "verified work"),
            (ConnectionUsage { forwarding: 1, ..scene.anonymous(Phase::Serving, 1, 0) }, "anonymous work"),
            (scene.verified(Phase::Idle, 1, 0), "verified idle"),
            (scene.anonymous(Phase::Serving, 1, 1), "unread refusal"),
            (scene.anonymous(Phase::Unfinished, 1, 3), "unfinished"),
            (scene.anonymous(Phase::Idle, 1, 2), "idle"),
        ];
        let ordered = |shortage| {
            let mut connections = all.clone();
            order_for_sockets(&mut connections, shortage);
            names(connections)
        };
        assert_eq!(ordered(Shortage::Connections), ["idle", "unfinished", "unread refusal"]);
        assert_eq!(ordered(Shortage::Descriptors), ["idle", "unfinished", "unread refusal", "verified idle"]);
    }
}
