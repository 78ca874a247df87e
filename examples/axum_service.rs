//! An axum service that challenges and validates its callers itself, with no gateway in front.
//!
//! `cargo run --example axum_service` starts it, and prints two `curl` commands to try. It makes a key of its own
//! at each start. A real service reads its issuer's certificate from a file, and never holds the key.

use std::error::Error;
use std::net::SocketAddr;
use std::time::SystemTime;

use axum::extract::{ConnectInfo, Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use realmgate::{Identity, Minter, S2sIssuer, TokenUser, Validator};
use tokio::net::TcpListener;

const REALM: &str = "52aa6841-b76b-4ed4-a3d7-a259fce1dfa2";
const ISSUER: &str = "11111111-1111-1111-1111-111111111111";
const APP: &str = "c3ab8885-458f-4864-8804-1608145e2ac4";

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let host = listener.local_addr()?.to_string();
    let (validator, token) = validator_and_token(&host)?;
    println!("curl -i http://{host}/_api/me");
    println!("curl -i http://{host}/_api/me -H 'Authorization: Bearer {token}'");
    Ok(serve(listener, validator).await?)
}

async fn serve(listener: TcpListener, validator: Validator) -> std::io::Result<()> {
    // A layer covers the routes that were added before it, so `/health` needs no token.
    let router = Router::new()
        .route("/_api/me", get(greet))
        .layer(middleware::from_fn_with_state(validator, require_identity))
        .route("/health", get("ok\n"));
    axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).await
}

/// Hands the caller's identity to the handler, or answers with the rejection.
async fn require_identity(
    State(validator): State<Validator>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    request: Request,
    next: Next,
) -> Response {
    let (mut head, body) = request.into_parts();
    match validator.authorize(&head, peer.ip(), SystemTime::now()) {
        Ok(identity) => {
            head.extensions.insert(identity);
            next.run(Request::from_parts(head, body)).await
        }
        Err(rejection) => {
            eprintln!("{}: {}", rejection.reason(), rejection.hint());
            rejection.to_response().into_response()
        }
    }
}

async fn greet(Extension(identity): Extension<Identity>) -> String {
    format!("App {} calls for {}.\n", identity.app(), identity.user().unwrap_or("no user"))
}

/// Makes a key, a validator that trusts it, and a token that it signed.
fn validator_and_token(host: &str) -> Result<(Validator, String), Box<dyn Error>> {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256)?;
    let certificate = rcgen::CertificateParams::default().self_signed(&key)?;

    let issuer = S2sIssuer::new(ISSUER, certificate.pem()).app(APP);
    let validator = Validator::builder().realm(REALM).host(host).issuer(issuer).build()?;

    let minter = Minter::builder().key(key.serialize_pem()).issuer(ISSUER).app(APP).realm(REALM).build()?;
    let token = minter.user_token(host, &TokenUser::new("jane@example.test"), SystemTime::now())?;
    Ok((validator, token))
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    async fn call(host: &str, path: &str, token: &str) -> String {
        let mut stream = tokio::net::TcpStream::connect(host).await.unwrap();
        let head = format!(
            "GET {path} HTTP/1.1\r\nHost: {host}\r\nAuthorization: Bearer {token}\r\nConnection: close\r\n\r\n"
        );
        stream.write_all(head.as_bytes()).await.unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).await.unwrap();
        reply
    }

    #[tokio::test]
    async fn the_service_challenges_and_then_knows_its_caller() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let host = listener.local_addr().unwrap().to_string();
        let (validator, token) = validator_and_token(&host).unwrap();
        tokio::spawn(serve(listener, validator));

        let challenge = call(&host, "/_api/me", "").await;
        assert!(challenge.starts_with("HTTP/1.1 401") && challenge.contains(&format!("Bearer realm=\"{REALM}\"")));
        assert!(call(&host, "/_api/me", &token).await.ends_with("calls for jane@example.test.\n"));
        assert!(call(&host, "/_api/me", "a.b.c").await.contains("x-realmgate-reason: malformed_token"));
        assert!(call(&host, "/health", "").await.starts_with("HTTP/1.1 200"));
    }
}
