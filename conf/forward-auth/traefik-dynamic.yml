# Traefik in front, with style = "traefik" in [forward_auth]. This is a file for the file provider.
# It needs the entry point's settings in traefik.yml.
# Change the host name and the two addresses. See docs/forward-auth.md.
http:
  routers:
    sharepoint:
      rule: Host(`sp.example.test`)
      middlewares: [no-upgrade, realmgate]
      service: sharepoint

  middlewares:
    no-upgrade:
      headers:
        customRequestHeaders:
          Connection: ""
          Upgrade: ""

    # The client's headers go along: Authorization, Destination and the method overrides among them.
    # A refusal goes to the client as it is, with its challenge.
    realmgate:
      forwardAuth:
        address: http://127.0.0.1:9180/
        # With true, a client could choose the path that is authorized.
        trustForwardHeader: false
        maxResponseBodySize: 65536
        # Every header that matches is removed from the request, and then copied from the answer.
        # Add each header in an issuer's claims.
        authResponseHeadersRegex: (?i)^(x.realmgate..*|authorization|x.original.url|x.rewrite.url|x.proof.token|forwarded)$

  services:
    sharepoint:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:9000
