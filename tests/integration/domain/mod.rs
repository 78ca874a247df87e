//! Against a real Active Directory domain: `lookup`, Kerberos, and the broker.

mod broker;
mod check;
#[cfg(feature = "kerberos")]
mod delegation;
#[cfg(feature = "kerberos")]
mod diagnosis;
mod lookup;
mod outages;
mod support;
