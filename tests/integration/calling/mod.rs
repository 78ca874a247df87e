//! Tokens that the gateway signs: the client role, `mint` and `assertion`.

mod kit;

mod assertion;
mod blocks;
mod chain;
mod challenges;
mod check;
mod examples;
mod forwarding;
mod minting;
mod renewal;
mod signers;
mod users;
