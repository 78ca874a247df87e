//! Validates and mints SharePoint-style server-to-server (S2S, "high-trust") tokens, and validates OpenID access tokens.
//!
//! Realmgate is mainly a gateway that stands in front of a service. This library lets a Rust service make the same
//! decision in its own process. A [`Validator`] takes the head of a request, and gives an [`Identity`] or an
//! [`AuthRejection`] with the response to send. A [`Minter`] makes tokens for calling such a service.
//!
//! ```
//! use std::time::SystemTime;
//!
//! use realmgate::{Minter, S2sIssuer, TokenUser, Validator};
//!
//! # let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256)?;
//! # let certificate_pem = rcgen::CertificateParams::default().self_signed(&pair)?.pem();
//! # let key_pem = pair.serialize_pem();
//! let realm = "52aa6841-b76b-4ed4-a3d7-a259fce1dfa2";
//! let issuer = "11111111-1111-1111-1111-111111111111";
//! let app = "c3ab8885-458f-4864-8804-1608145e2ac4";
//! let peer = "192.0.2.1".parse()?;
//!
//! // The service trusts the issuer's certificate for one app.
//! let validator = Validator::builder()
//!     .realm(realm)
//!     .host("sp.example.test")
//!     .issuer(S2sIssuer::new(issuer, certificate_pem).app(app))
//!     .build()?;
//!
//! // A request without a token gets the challenge, from which clients learn the realm.
//! let (mut request, ()) = http::Request::get("https://sp.example.test/_api/web").body(())?.into_parts();
//! let rejection = validator.authorize(&request, peer, SystemTime::now()).unwrap_err();
//! assert_eq!(rejection.reason(), "no_token");
//! assert_eq!(rejection.to_response().status(), 401);
//!
//! // The app signs with the issuer's key, and speaks for a user.
//! let minter = Minter::builder().key(key_pem).issuer(issuer).app(app).realm(realm).build()?;
//! let token = minter.user_token("sp.example.test", &TokenUser::new("jane@example.test"), SystemTime::now())?;
//! request.headers.insert("authorization", format!("Bearer {token}").parse()?);
//!
//! let identity = validator.authorize(&request, peer, SystemTime::now())?;
//! assert_eq!(identity.app(), app);
//! assert_eq!(identity.user(), Some("jane@example.test"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Features
//!
//! The default feature `server` is the whole program, and adds `Validator::from_file`, which reads the gateway's
//! configuration file. With `default-features = false` the crate needs no Pingora, Tokio or cmake.
//!
//! `examples/axum_service.rs` is a whole service, and `docs/library.md` lists what only the gateway can do.

#![warn(missing_docs)]
// When the unit tests are built for fuzzing, libFuzzer brings `main`.
#![cfg_attr(all(test, fuzzing), no_main)]

// `docs/architecture.md` says how these modules fit together.
mod library;
// Some of the validator, such as `explain`, has no caller but the server.
#[cfg_attr(not(feature = "server"), allow(dead_code, unused_imports))]
mod validator;

#[cfg(feature = "server")]
mod admin;
#[cfg(feature = "server")]
mod app;
#[cfg(feature = "server")]
mod broker;
#[cfg(feature = "server")]
mod capacity;
#[cfg(feature = "server")]
mod cli;
#[cfg(feature = "server")]
mod config;
#[cfg(feature = "server")]
mod directory;
#[cfg(all(test, feature = "server"))]
mod fuzzing;
#[cfg(feature = "server")]
mod gateway;
#[cfg(feature = "server")]
#[doc(hidden)]
pub mod harness;
#[cfg(feature = "server")]
mod http1;
#[cfg(feature = "server")]
mod keys;
#[cfg(feature = "server")]
mod listener;
#[cfg(feature = "server")]
mod net;
#[cfg(feature = "server")]
mod oauth;
#[cfg(feature = "server")]
mod outbound;
#[cfg(feature = "server")]
mod proxy;
#[cfg(feature = "server")]
mod signing;
#[cfg(feature = "server")]
mod store;
#[cfg(feature = "server")]
mod system;
#[cfg(feature = "server")]
mod telemetry;
#[cfg(feature = "server")]
mod token_service;
#[cfg(feature = "server")]
mod transport;
#[cfg(feature = "server")]
mod upstream;

#[cfg(feature = "server")]
pub use cli::run;
pub use library::{
    AuthRejection, BuildError, Identity, MintError, Minter, MinterBuilder, OpenIdIssuer, S2sIssuer, TokenUser,
    Validator, ValidatorBuilder,
};
