groups:
  - name: realmgate
    rules:
      - alert: RealmgateIssuerCertificateEnding
        expr: |
          min by (job, issuer, key) (realmgate_certificate_expiry_timestamp_seconds{source!="published"}) - time() < 14 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Certificate {{ $labels.key }} of {{ $labels.issuer }} has under 14 days left. Rotate it."

      # Issuers go on publishing old keys, which no operator can remove. So one key that lasts is enough, and a key
      # without a certificate, which has a last use but no expiry, lasts.
      - alert: RealmgatePublishedKeysEnding
        expr: |
          max by (job, issuer) (realmgate_certificate_expiry_timestamp_seconds) - time() < 14 * 86400
          and on (job, issuer) realmgate_certificate_expiry_timestamp_seconds{source="published"}
          unless on (job, issuer) (
            realmgate_key_last_use_timestamp_seconds
            unless on (job, issuer, key) realmgate_certificate_expiry_timestamp_seconds
          )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Every key of {{ $labels.issuer }} has under 14 days left. Ask its owner to publish a new one."

      - alert: RealmgateOwnCertificateEnding
        expr: min by (job, use, key) (realmgate_own_certificate_expiry_timestamp_seconds) - time() < 14 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.use }} certificate {{ $labels.key }} has under 14 days left. Renew it."

      # Keys are fetched at least hourly. A source that never answered reads 0, so it fires too.
      - alert: RealmgateKeySourceStale
        expr: time() - realmgate_key_fetch_last_success_timestamp_seconds > 3 * 3600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no fresh keys of {{ $labels.issuer }}. See realmgate status."

      - alert: RealmgateReloadFailed
        expr: realmgate_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs on old settings, and may not survive a restart. Run realmgate check."

      # A series appears with its first request, which `increase` alone would miss.
      - alert: RealmgateTooManyUsers
        expr: |
          increase(realmgate_requests_total{reason="too_many_users"}[15m]) > 0
          or
          (realmgate_requests_total{reason="too_many_users"} unless realmgate_requests_total offset 15m)
        labels: {severity: critical}
        annotations:
          summary: "An app at {{ $labels.site }} names more users than its max_users. `realmgate status` says which; it may have been taken over."

      # Over one in five seconds, and three times the earlier rate. With `unless`, a site that had none counts too.
      # Challenges are no refusals: clients begin with one.
      - alert: RealmgateRefusalsJumped
        expr: |
          sum by (job, site) (rate(realmgate_requests_total{decision="refused"}[5m])) > 0.2
          unless
          sum by (job, site) (rate(realmgate_requests_total{decision="refused"}[5m]))
            <= 3 * sum by (job, site) (rate(realmgate_requests_total{decision="refused"}[1h] offset 15m))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} refuses far more than before. See realmgate status."

      - alert: RealmgateNoBackend
        expr: max by (job, instance, site) (realmgate_backend_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} reaches no backend of {{ $labels.site }}."

      - alert: RealmgateAuditRecordsLost
        expr: increase(realmgate_audit_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops audit records. Look at its disk, or at what reads its stdout."

      - alert: RealmgateServiceDown
        expr: realmgate_service_up{service!="collector"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its {{ $labels.service }}. See realmgate status."

      # No request waits for the collector, so this is only a warning.
      - alert: RealmgateCollectorDown
        expr: realmgate_service_up{service="collector"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot send traces to its collector. See realmgate status."

      # A collector that is down has the alert above.
      - alert: RealmgateSpansLost
        expr: |
          increase(realmgate_spans_dropped_total[5m]) > 0
          unless on (job, instance) realmgate_service_up{service="collector"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps dropping spans. Lower `sample` in [traces], or speed up the collector."

      # Files differ during every rollout, but not for this long.
      - alert: RealmgateConfigurationsDiffer
        expr: max by (job) (realmgate_replicas{configuration="other"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Replicas have run different configuration files for 30 minutes. See realmgate status --all."

      # A small app that breaks does not move its site's rate. This needs `app_metrics = true` in [admin].
      - alert: RealmgateAppMostlyRefused
        expr: |
          sum by (job, app) (rate(realmgate_app_requests_total{app!="other",decision="refused"}[10m])) > 1 / 60
          and
          sum by (job, app) (rate(realmgate_app_requests_total{decision="refused"}[10m]))
            > sum by (job, app) (rate(realmgate_app_requests_total[10m])) / 2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Most requests of the app {{ $labels.app }} are refused. See realmgate status."

      - alert: RealmgateGroupMissing
        expr: realmgate_directory_missing_groups > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The directory lacks a group that {{ $labels.instance }} names, so a block may not hold. See realmgate status."
