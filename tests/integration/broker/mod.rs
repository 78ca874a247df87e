//! The device broker.
