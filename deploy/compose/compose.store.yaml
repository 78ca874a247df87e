# Adds a second gateway, and a Valkey through which the two share rates and blocks. In this folder:
#   (umask 077; echo "STORE_PASSWORD=$(openssl rand -hex 32)" >.env)
#   docker compose -f compose.yaml -f compose.store.yaml up --build
x-replica: &replica
  command: [serve, -c, replicas.toml]
  networks: [outside, inside, store]
  depends_on: [backend, valkey]

x-password: &password
  STORE_PASSWORD: ${STORE_PASSWORD:?put STORE_PASSWORD in .env}

services:
  gateway:
    <<: *replica
    environment:
      <<: *password
      REPLICA: gateway-1

  gateway-2:
    <<: *replica
    extends: {file: compose.yaml, service: gateway}
    # The first gateway builds the image.
    build: !reset null
    pull_policy: never
    ports: !override ["127.0.0.1:8081:8080"]
    volumes:
      - state-2:/var/lib/realmgate
    environment:
      <<: *password
      REPLICA: gateway-2

  valkey:
    image: valkey/valkey:8
    # Settings come on stdin, to keep the password out of the process list. Nothing is saved to disk, because
    # each gateway keeps the blocks and gives them back to an empty store.
    command:
      - sh
      - -c
      - |
        exec valkey-server - <<END
        requirepass "$$STORE_PASSWORD"
        save ""
        END
    environment: *password
    user: "65534:65534"
    networks: [store]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

networks:
  # Whoever writes to the store can lift a block, so the backend is not on this network.
  store:
    internal: true

volumes:
  state-2:
