# promtool test rules alerts.test.yaml. The clock starts at 0.
rule_files: [alerts.yaml]

tests:
  - name: a certificate near its end is reported once for all replicas
    interval: 1m
    input_series:
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{instance="a",issuer="i",key="old",source="file"}', values: 1211400x60}
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{instance="b",issuer="i",key="old",source="file"}', values: 1211400x60}
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{instance="a",issuer="i",key="new",source="file"}', values: 9000000x60}
      - {series: 'realmgate_own_certificate_expiry_timestamp_seconds{use="tls",key="old"}', values: 1211400x60}
    alert_rule_test:
      - {eval_time: 25m, alertname: RealmgateIssuerCertificateEnding}
      - {eval_time: 25m, alertname: RealmgateOwnCertificateEnding}
      - eval_time: 45m
        alertname: RealmgateIssuerCertificateEnding
        exp_alerts:
          - exp_labels: {severity: warning, issuer: i, key: old}
            exp_annotations: {summary: Certificate old of i has under 14 days left. Rotate it.}
      - eval_time: 45m
        alertname: RealmgateOwnCertificateEnding
        exp_alerts:
          - exp_labels: {severity: warning, use: tls, key: old}
            exp_annotations: {summary: The tls certificate old has under 14 days left. Renew it.}

  - name: a key source is stale after three hours
    interval: 1m
    input_series:
      - {series: 'realmgate_key_fetch_last_success_timestamp_seconds{instance="a",issuer="dead"}', values: 60x240}
      - {series: 'realmgate_key_fetch_last_success_timestamp_seconds{instance="a",issuer="live"}', values: 0+60x240}
    alert_rule_test:
      - {eval_time: 3h, alertname: RealmgateKeySourceStale}
      - eval_time: 3h20m
        alertname: RealmgateKeySourceStale
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, issuer: dead}
            exp_annotations: {summary: a has no fresh keys of dead. See realmgate status.}

  - name: a failed reload is reported until it is fixed
    interval: 1m
    input_series:
      - {series: 'realmgate_last_reload_successful{instance="a"}', values: 1x4 0x10 1x10}
    alert_rule_test:
      - {eval_time: 7m, alertname: RealmgateReloadFailed}
      - eval_time: 12m
        alertname: RealmgateReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a runs on old settings, and may not survive a restart. Run realmgate check."}
      - {eval_time: 20m, alertname: RealmgateReloadFailed}

  - name: a jump counts, even from nothing, and steady refusals, a trickle and challenges do not
    interval: 1m
    input_series:
      - {series: 'realmgate_requests_total{site="jump",decision="refused"}', values: 0+30x90 3000+300x20}
      - {series: 'realmgate_requests_total{site="first",decision="refused"}', values: _x90 0+300x20}
      - {series: 'realmgate_requests_total{site="steady",decision="refused"}', values: 0+300x110}
      - {series: 'realmgate_requests_total{site="trickle",decision="refused"}', values: 0x90 0+2x20}
      - {series: 'realmgate_requests_total{site="steady",decision="challenged"}', values: 0x90 0+9000x20}
    alert_rule_test:
      - {eval_time: 89m, alertname: RealmgateRefusalsJumped}
      - eval_time: 102m
        alertname: RealmgateRefusalsJumped
        exp_alerts:
          - exp_labels: {severity: warning, site: jump}
            exp_annotations: {summary: jump refuses far more than before. See realmgate status.}
          - exp_labels: {severity: warning, site: first}
            exp_annotations: {summary: first refuses far more than before. See realmgate status.}

  - name: one live backend is enough
    interval: 1m
    input_series:
      - {series: 'realmgate_backend_up{instance="a",site="s",backend="one"}', values: 0x20}
      - {series: 'realmgate_backend_up{instance="a",site="s",backend="two"}', values: 1x9 0x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: RealmgateNoBackend}
      - eval_time: 15m
        alertname: RealmgateNoBackend
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, site: s}
            exp_annotations: {summary: a reaches no backend of s.}

  - name: lost records are reported for ten minutes
    interval: 1m
    input_series:
      - {series: 'realmgate_audit_dropped_total{instance="a"}', values: 0x5 7x30}
    alert_rule_test:
      - eval_time: 8m
        alertname: RealmgateAuditRecordsLost
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a drops audit records. Look at its disk, or at what reads its stdout."}
      - {eval_time: 25m, alertname: RealmgateAuditRecordsLost}

  - name: the very first user too many is reported
    interval: 1m
    input_series:
      - {series: 'realmgate_requests_total{site="s",reason="too_many_users"}', values: _x20 1x40}
    alert_rule_test:
      - eval_time: 22m
        alertname: RealmgateTooManyUsers
        exp_alerts:
          - exp_labels: {severity: critical, site: s, reason: too_many_users}
            exp_annotations: {summary: "An app at s names more users than its max_users. `realmgate status` says which; it may have been taken over."}
      - {eval_time: 50m, alertname: RealmgateTooManyUsers}

  - name: a directory that is down and a missing group are reported
    interval: 1m
    input_series:
      - {series: 'realmgate_service_up{instance="a",service="directory"}', values: 1x3 0x10}
      - {series: 'realmgate_directory_missing_groups{instance="a"}', values: 0x3 1x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: RealmgateServiceDown}
      - eval_time: 10m
        alertname: RealmgateServiceDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, service: directory}
            exp_annotations: {summary: a cannot use its directory. See realmgate status.}
      - eval_time: 10m
        alertname: RealmgateGroupMissing
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The directory lacks a group that a names, so a block may not hold. See realmgate status."}

  - name: published keys are reported only if their issuer has none that lasts
    interval: 1m
    input_series:
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{issuer="rolled",key="old",source="published"}', values: 60x60}
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{issuer="rolled",key="new",source="published"}', values: 9000000x60}
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{issuer="mixed",key="old",source="published"}', values: 60x60}
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{issuer="mixed",key="new",source="file"}', values: 9000000x60}
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{issuer="bare",key="old",source="published"}', values: 60x60}
      - {series: 'realmgate_key_last_use_timestamp_seconds{issuer="bare",key="no-certificate"}', values: 0x60}
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{issuer="stuck",key="older",source="published"}', values: 60x60}
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{issuer="stuck",key="old",source="published"}', values: 1211400x60}
      - {series: 'realmgate_key_last_use_timestamp_seconds{issuer="stuck",key="old"}', values: 0x60}
      - {series: 'realmgate_certificate_expiry_timestamp_seconds{issuer="files",key="old",source="file"}', values: 1211400x60}
    alert_rule_test:
      - {eval_time: 25m, alertname: RealmgatePublishedKeysEnding}
      - eval_time: 45m
        alertname: RealmgatePublishedKeysEnding
        exp_alerts:
          - exp_labels: {severity: warning, issuer: stuck}
            exp_annotations: {summary: Every key of stuck has under 14 days left. Ask its owner to publish a new one.}
      - eval_time: 45m
        alertname: RealmgateIssuerCertificateEnding
        exp_alerts:
          - exp_labels: {severity: warning, issuer: files, key: old}
            exp_annotations: {summary: Certificate old of files has under 14 days left. Rotate it.}

  - name: a dead store is critical, and a dead collector is one warning
    interval: 1m
    input_series:
      - {series: 'realmgate_service_up{instance="a",service="store"}', values: 0x30}
      - {series: 'realmgate_service_up{instance="a",service="collector"}', values: 0x30}
      - {series: 'realmgate_spans_dropped_total{instance="a"}', values: 0+100x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: RealmgateCollectorDown}
      - {eval_time: 25m, alertname: RealmgateSpansLost}
      - eval_time: 25m
        alertname: RealmgateServiceDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, service: store}
            exp_annotations: {summary: a cannot use its store. See realmgate status.}
      - eval_time: 25m
        alertname: RealmgateCollectorDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, service: collector}
            exp_annotations: {summary: a cannot send traces to its collector. See realmgate status.}

  - name: a steady loss of spans is reported, and one burst is not
    interval: 1m
    input_series:
      - {series: 'realmgate_service_up{instance="steady",service="collector"}', values: 1x30}
      - {series: 'realmgate_spans_dropped_total{instance="steady"}', values: 0+100x30}
      - {series: 'realmgate_spans_dropped_total{instance="burst"}', values: 0x17 500x12}
    alert_rule_test:
      - eval_time: 20m
        alertname: RealmgateSpansLost
        exp_alerts:
          - exp_labels: {severity: warning, instance: steady}
            exp_annotations: {summary: "steady keeps dropping spans. Lower `sample` in [traces], or speed up the collector."}

  - name: files that differ for long are reported once, and a rollout is not
    interval: 1m
    input_series:
      - {series: 'realmgate_replicas{job="stuck",instance="a",configuration="other"}', values: 1x60}
      - {series: 'realmgate_replicas{job="stuck",instance="b",configuration="other"}', values: 2x60}
      - {series: 'realmgate_replicas{job="rollout",instance="c",configuration="other"}', values: 0x19 1x20 0x20}
      - {series: 'realmgate_replicas{job="rollout",instance="c",configuration="same"}', values: 3x60}
    alert_rule_test:
      - {eval_time: 25m, alertname: RealmgateConfigurationsDiffer}
      - eval_time: 35m
        alertname: RealmgateConfigurationsDiffer
        exp_alerts:
          - exp_labels: {severity: warning, job: stuck}
            exp_annotations: {summary: Replicas have run different configuration files for 30 minutes. See realmgate status --all.}

  - name: an app that is mostly refused is reported, and a busy one, a rare one and unlisted ones are not
    interval: 1m
    input_series:
      - {series: 'realmgate_app_requests_total{app="broken",decision="allowed"}', values: 0+1x30}
      - {series: 'realmgate_app_requests_total{app="broken",decision="refused"}', values: 0+3x30}
      - {series: 'realmgate_app_requests_total{app="busy",decision="allowed"}', values: 0+900x30}
      - {series: 'realmgate_app_requests_total{app="busy",decision="refused"}', values: 0+30x30}
      - {series: 'realmgate_app_requests_total{app="rare",decision="refused"}', values: 0x9 1x9 2x10}
      - {series: 'realmgate_app_requests_total{app="other",decision="refused"}', values: 0+30x30}
    alert_rule_test:
      - {eval_time: 8m, alertname: RealmgateAppMostlyRefused}
      - eval_time: 25m
        alertname: RealmgateAppMostlyRefused
        exp_alerts:
          - exp_labels: {severity: warning, app: broken}
            exp_annotations: {summary: Most requests of the app broken are refused. See realmgate status.}
