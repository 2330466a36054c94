# Run with: promtool test rules lostd.rules.test.yml
rule_files: [lostd.rules.yml]
tests:
  - interval: 1m
    input_series:
      - series: lostd_queries_total{instance="a", type="findService", outcome="serverTimeout"}
        values: 0 0 0 1 1
      - series: lostd_queries_total{instance="b", type="findService", outcome="notFound"}
        values: 0 5 9 12 20
      - series: lostd_upstream_up{instance="a", server="half.example", address="1"}
        values: 0x10
      - series: lostd_upstream_up{instance="a", server="half.example", address="2"}
        values: 1x10
      - series: lostd_upstream_up{instance="a", server="gone.example", address="3"}
        values: 0x10
    alert_rule_test:
      - eval_time: 4m
        alertname: LostdQueriesFail
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: Callers got no route from a}
      - eval_time: 8m
        alertname: LostdUpstreamDown
        exp_alerts:
          - exp_labels: {instance: a, server: gone.example, severity: warning}
            exp_annotations: {summary: a reaches no address of gone.example}
  - interval: 1m
    input_series:
      - {series: 'lostd_sync_suspended_records{instance="a"}', values: 0 0 3 3 3}
      - {series: 'lostd_sync_clipped_records{instance="a"}', values: 0x4}
      - {series: 'lostd_sync_diverged_records{instance="a", peer="p"}', values: 0 2 2 2 2}
    alert_rule_test:
      - eval_time: 3m
        alertname: LostdRecordsSuspended
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: a holds records that its signers no longer allow}
      - eval_time: 4m
        alertname: LostdSyncDiverged
        exp_alerts:
          - exp_labels: {instance: a, peer: p, severity: critical}
            exp_annotations: {summary: p holds other versions of the records of a}
  - interval: 1m
    input_series:
      - series: lostd_prefill_covered_ratio{instance="a", section="coast"}
        values: 0.7x70
      - series: lostd_prefill_no_service_ratio{instance="a", section="coast"}
        values: 0.3x70
      - series: lostd_prefill_covered_ratio{instance="a", section="hills"}
        values: 0.7x70
      - series: lostd_prefill_no_service_ratio{instance="a", section="hills"}
        values: 0x70
    alert_rule_test:
      - eval_time: 65m
        alertname: LostdPrefillIncomplete
        exp_alerts:
          - exp_labels: {instance: a, section: hills, severity: warning}
            exp_annotations: {summary: a could not route all of hills in an outage}
  - interval: 1m
    input_series:
      - {series: 'lostd_sync_held_records{instance="a", peer="p"}', values: 1x5 0x10}
      - {series: 'lostd_sync_rejected_records{instance="a", peer="p"}', values: 0x5 1x10}
      - {series: 'lostd_sync_filled{instance="a"}', values: 0x16}
      - {series: 'lostd_sync_filled{instance="b"}', values: 0x5 1x10}
      - series: lostd_certificate_expiry_timestamp_seconds{instance="a", file="soon.pem"}
        values: 1123200x16 # 13 days after the test's start
      - series: lostd_certificate_expiry_timestamp_seconds{instance="a", file="later.pem"}
        values: 1296000x16
    alert_rule_test:
      - eval_time: 11m
        alertname: LostdChangeHeldByPeer
        exp_alerts:
          - exp_labels: {instance: a, peer: p, severity: warning}
            exp_annotations: {summary: p has not applied a change of a}
      - eval_time: 16m
        alertname: LostdNotFilled
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: a still waits for its first fill; see /readyz}
      - eval_time: 1m
        alertname: LostdCertificateExpires
        exp_alerts:
          - exp_labels: {instance: a, file: soon.pem, severity: warning}
            exp_annotations: {summary: soon.pem on a expires within two weeks}
  - interval: 1d
    input_series:
      - {series: 'lostd_dataset_checked_timestamp_seconds{instance="a", dataset="feed"}', values: 0x3}
      - {series: 'lostd_dataset_import_failed{instance="a", dataset="feed"}', values: 0x3}
      - {series: 'lostd_dataset_checked_timestamp_seconds{instance="a", dataset="file"}', values: 0x3}
    alert_rule_test:
      - {eval_time: 1d, alertname: LostdFeedFails}
      - eval_time: 3d
        alertname: LostdFeedFails
        exp_alerts:
          - exp_labels: {instance: a, dataset: feed, severity: warning}
            exp_annotations: {summary: The feed feed does not reach a}
