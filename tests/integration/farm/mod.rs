//! What a farm needs of a load balancer: pools, WebSockets, other names, a balancer in front, and old TLS.

mod balancer;
mod names;
mod old_tls;
mod pools;
mod websockets;
