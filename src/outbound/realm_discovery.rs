//! Asking a target for its challenge, over the same kind of connection that requests take.

use std::time::Duration;

use pingora::connectors::TransportConnector;
use pingora::http::RequestHeader;
use pingora::protocols::http::v1::client::HttpSession;

use crate::net::error::of_pingora;
use crate::upstream::backend::RoundRobin;
use crate::validator::token::challenge::BearerChallenge;

const DEADLINE: Duration = Duration::from_secs(15);
/// Answers such as `103 Early Hints` that may come before the real one.
const MAX_INTERIM: usize = 8;

pub(crate) struct RealmDiscovery(TransportConnector);

impl Default for RealmDiscovery {
    fn default() -> Self {
        Self(TransportConnector::new(None))
    }
}

impl RealmDiscovery {
    /// The status, and the Bearer challenge if there is one. `Err` is a clause in plain words.
    pub(crate) async fn ask(
        &self,
        targets: &RoundRobin,
        host: &str,
        path: &[u8],
        patience: Duration,
    ) -> Result<(u16, Option<BearerChallenge>), &'static str> {
        let ask = async {
            let (mut failed, mut cause) = (Vec::new(), "its name does not resolve");
            while let Some(target) = targets.pick(&failed) {
                match self.0.new_stream(target.peer()).await {
                    Ok(stream) => {
                        return exchange(HttpSession::new(stream), host, path)
                            .await
                            .map_err(|error| of_pingora(&error));
                    }
                    Err(error) => cause = of_pingora(&error),
                }
                failed.push(target);
            }
            Err(cause)
        };
        tokio::time::timeout(patience.min(DEADLINE), ask).await.unwrap_or(Err("it did not answer in time"))
    }
}

async fn exchange(
    mut session: HttpSession,
    host: &str,
    path: &[u8],
) -> pingora::Result<(u16, Option<BearerChallenge>)> {
    let mut request = RequestHeader::build("GET", path, None)?;
    for (name, value) in
        [("Host", host), ("Authorization", "Bearer"), ("User-Agent", "realmgate"), ("Connection", "close")]
    {
        request.insert_header(name, value)?;
    }
    session.write_request_header(Box::new(request)).await?;
    let mut head = session.read_resp_header_parts().await?;
    for _ in 0..MAX_INTERIM {
        if !matches!(head.status.as_u16(), 100 | 102..200) {
            break;
        }
        head = session.read_resp_header_parts().await?;
    }
    // A localized `error_description` must not hide the realm beside it.
    let values = head.headers.get_all(http::header::WWW_AUTHENTICATE).iter();
    let values: Vec<_> = values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
    Ok((head.status.as_u16(), BearerChallenge::find(values.iter().map(|value| &**value))))
}
