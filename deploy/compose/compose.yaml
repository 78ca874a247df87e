# Put the issuer's certificate in config/issuer.cer, then: docker compose up --build
name: realmgate

services:
  gateway:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    image: realmgate:0.2.0
    # Plain HTTP, so only for this machine. Add [[tls]] before you publish it further.
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      # The folder, since a mounted file does not follow a replacement.
      - ./config:/etc/realmgate:ro
      - state:/var/lib/realmgate
    networks: [outside, inside]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Both follow from the default [limits], by the formula in docs/load.md.
    mem_limit: 1g
    ulimits:
      nofile: 65536
    # Longer than `drain_timeout`.
    stop_grace_period: 30s
    restart: unless-stopped
    depends_on: [backend]

  # A stand-in. It believes the identity headers, so only the gateway may reach it.
  backend:
    image: python:3-slim
    command: [python, -m, http.server, --directory, /srv, "9000"]
    user: "65534:65534"
    init: true
    networks: [inside]
    read_only: true
    cap_drop: [ALL]

networks:
  outside:
  inside:
    internal: true

volumes:
  state:
