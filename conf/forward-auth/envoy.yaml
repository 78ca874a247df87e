# Envoy in front, with style = "envoy" in [forward_auth].
# Change the host name, the three addresses, and add your TLS. See docs/forward-auth.md.
static_resources:
  listeners:
    - address:
        socket_address: { address: 127.0.0.1, port_value: 8080 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: sharepoint
                # Envoy then adds the client's address to X-Forwarded-For, and sets X-Forwarded-Proto.
                use_remote_address: true
                route_config:
                  virtual_hosts:
                    - name: sharepoint
                      domains: [sp.example.test, "sp.example.test:*"]
                      routes:
                        - match: { prefix: / }
                          route: { cluster: sharepoint, timeout: 0s }
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      # Envoy takes any 5xx of the gateway for a failure. Its own default for that is a bare 403.
                      status_on_error: { code: ServiceUnavailable }
                      # Every header goes along: Destination and the method overrides, to be authorized, and the
                      # rest so that the answer can list those to remove in x-envoy-auth-headers-to-remove.
                      allowed_headers:
                        patterns:
                          - safe_regex: { regex: ".*" }
                      http_service:
                        # No path_prefix: the path of this request is the one that is authorized.
                        server_uri: { uri: "http://127.0.0.1:9180", cluster: realmgate, timeout: 5s }
                        # With no allowed_client_headers, a refusal keeps all its headers and its challenge.
                        authorization_response:
                          allowed_upstream_headers:
                            # Add an exact pattern for each header in an issuer's claims.
                            patterns:
                              - { prefix: x-realmgate-, ignore_case: true }
                              - { exact: authorization, ignore_case: true }
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: realmgate
      connect_timeout: 2s
      load_assignment:
        cluster_name: realmgate
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 9180 }
    - name: sharepoint
      connect_timeout: 4s
      load_assignment:
        cluster_name: sharepoint
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 9000 }
