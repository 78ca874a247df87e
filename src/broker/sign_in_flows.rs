//! Whose turn a sign-in takes in the queue.
//!
//! Anyone can make a device certificate, and only the directory can tell that it is unknown. So a device gets turns
//! of its own only once it has been found there.

use std::time::Duration;

use crate::capacity::fair_queue::Flow;
use crate::store::recent::RecentNames;

/// As long as a primary refresh token lasts, so that a device is still known when it comes for the next.
const KNOWN_FOR: Duration = Duration::from_secs(7 * 86_400);
const UNKNOWN_FOR: Duration = Duration::from_secs(300);

/// What the directory has lately said of devices, by their thumbprints. It orders a queue, and decides nothing.
pub(super) struct SignInFlows {
    known: RecentNames,
    unknown: RecentNames,
}

impl SignInFlows {
    pub(super) fn new() -> Self {
        Self { known: RecentNames::new(KNOWN_FOR), unknown: RecentNames::new(UNKNOWN_FOR) }
    }

    pub(super) fn is_known(&self, device: &str) -> bool {
        self.known.contains(device)
    }

    /// All unknown devices take turns as one, and those that are new to us by their source.
    pub(super) fn flow(&self, device: &str, source: &str) -> Flow {
        if self.is_known(device) {
            Flow::of(("device", device))
        } else if self.unknown.contains(device) {
            Flow::of("unknown")
        } else {
            Flow::of(("source", source))
        }
    }

    /// Notes whether the directory has this device.
    pub(super) fn note(&self, device: &str, is_known: bool) {
        if is_known { self.known.add(device) } else { self.unknown.add(device) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_device_that_the_directory_has_gets_turns_of_its_own() {
        let flows = SignInFlows::new();
        assert_eq!(flows.flow("a", "here"), flows.flow("b", "here"));
        assert_ne!(flows.flow("a", "here"), flows.flow("a", "there"));
        for (device, is_known) in [("a", true), ("b", true), ("c", false), ("d", false)] {
            flows.note(device, is_known);
        }
        assert_ne!(flows.flow("a", "here"), flows.flow("b", "here"));
        assert_eq!(flows.flow("c", "here"), flows.flow("d", "there"));
        assert_ne!(flows.flow("c", "here"), flows.flow("new", "here"));
    }
}
