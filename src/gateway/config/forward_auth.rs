//! Reads `[forward_auth]`.

use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value;
use crate::gateway::settings::ForwardAuthStyle;
use crate::listener::config::Listeners;
use crate::listener::kind::ListenerKind;
use crate::validator::request::client::Networks;

pub(crate) const SCHEMA: Schema = Schema { heading: "[forward_auth]", keys: &["listen", "style", "peers"] };

/// Adds the listener. It returns the style, if there is such a listener, and the peers that may ask it.
pub(crate) fn read(root: &Table<'_>, listeners: &mut Listeners<'_>) -> (Option<ForwardAuthStyle>, Networks) {
    let Some(table) = root.table("forward_auth", &SCHEMA) else { return (None, Networks::default()) };
    listeners.add_and_warn(&table, ListenerKind::ForwardAuth);
    let styles = [
        ("traefik", ForwardAuthStyle::Traefik),
        ("caddy", ForwardAuthStyle::Traefik),
        ("nginx", ForwardAuthStyle::Nginx),
        ("envoy", ForwardAuthStyle::Envoy),
    ];
    let style = table.value("style", |raw| value::choice(&styles, raw)).unwrap_or(ForwardAuthStyle::Traefik);
    let local_peers = || ["127.0.0.0/8", "::1", "unix"].into_iter().flat_map(value::network).collect();
    let peers = table.many("peers", value::network).map_or_else(local_peers, values);
    (Some(style), peers)
}
