# Traefik's static configuration, beside traefik-dynamic.yml. Change the address, and add your TLS.
entryPoints:
  web:
    address: 127.0.0.1:8080
    http:
      # Traefik would collapse the // in an OData argument such as GetByUrl('https://host/a').
      # The gateway refuses a path with a dot segment by itself. So EVERY router on this entry point must use the
      # realmgate middleware: past an unguarded router for /public, /public/../_api would reach the backend unchecked.
      sanitizePath: false
      # OData arguments hold these. Some versions of Traefik refuse them by default.
      encodedCharacters:
        allowEncodedSlash: true
        allowEncodedBackSlash: true
        allowEncodedSemicolon: true
        allowEncodedPercent: true
        allowEncodedQuestionMark: true
        allowEncodedHash: true

providers:
  file:
    filename: traefik-dynamic.yml

global:
  checkNewVersion: false
  sendAnonymousUsage: false

log:
  level: INFO
