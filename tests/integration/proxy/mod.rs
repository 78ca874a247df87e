//! Faithful forwarding, listeners, backends, limits and lifecycle.
