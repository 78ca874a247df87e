//! OpenID tokens and CORS against real peers, and the manual's recipes.

mod browser;
mod provider;
mod recipes;
