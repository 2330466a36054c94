# Example alerts for lostd, scraped as job "lostd". The thresholds are starting points.
groups:
  - name: lostd
    rules:
      - alert: LostdDown
        expr: up{job="lostd"} == 0 or lostd_store_readable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot answer queries"
      - alert: LostdQueriesFail
        expr: >
          sum by (instance) (increase(lostd_queries_total{type="findService",
          outcome=~"serverError|serverTimeout|internalError|loop"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Callers got no route from {{ $labels.instance }}"
      - alert: LostdOverloaded
        expr: increase(lostd_refused_total{reason="overload"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is shedding queries"
      - alert: LostdSlow
        expr: >
          histogram_quantile(0.99, sum by (instance, le)
          (rate(lostd_query_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One answer in a hundred from {{ $labels.instance }} takes over a second"
      - alert: LostdServesStale
        expr: increase(lostd_cache_stale_answers_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} routes calls by expired answers"
      - alert: LostdGuesses
        expr: sum by (instance) (increase(lostd_fallback_answers_total{step!="stale"}[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} routes calls by guess or by default"
      - alert: LostdPrefillIncomplete
        expr: lostd_prefill_covered_ratio + lostd_prefill_no_service_ratio < 0.999
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not route all of {{ $labels.section }} in an outage"
      - alert: LostdPrefillStale
        expr: lostd_prefill_stale_ratio > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not keep {{ $labels.section }} current"
      - alert: LostdPrefillFile
        expr: lostd_prefill_unreadable + lostd_prefill_unwanted_entries > 0
        labels: {severity: warning}
        annotations:
          summary: "A prefill file of {{ $labels.instance }} is unreadable or has shrunk"
      - alert: LostdCallsUnrouted
        expr: increase(lostd_unrouted_calls_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Calls at {{ $labels.instance }} end with: {{ $labels.outcome }}"
      - alert: LostdRouteLost
        expr: increase(lostd_denied_answers_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Upstream of {{ $labels.instance }} denies a place that it used to route"
      - alert: LostdVerifyFinding
        expr: lostd_verify_findings > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "lostctl verify on {{ $labels.instance }} finds: {{ $labels.kind }}"
      - alert: LostdNewGap
        expr: lostd_gaps_unaccepted > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a gap or an overlap; see lostctl gaps"
      - alert: LostdFeedFails
        expr: >
          lostd_dataset_import_failed == 1
          or (time() - lostd_dataset_checked_timestamp_seconds > 2 * 86400
          and lostd_dataset_import_failed)
        labels: {severity: warning}
        annotations:
          summary: "The feed {{ $labels.dataset }} does not reach {{ $labels.instance }}"
      - alert: LostdPeerSuspended
        expr: lostd_sync_suspended_sections > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} could not read the files of a peer or a signer"
      - alert: LostdChangesGivenUp
        expr: lostd_sync_given_up_files > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has stepped down with changes that it never passed on"
      - alert: LostdUpstreamDown
        expr: max by (instance, server) (lostd_upstream_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} reaches no address of {{ $labels.server }}"
      - alert: LostdCacheUnwritable
        expr: lostd_cache_writable == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its cache"
      - alert: LostdSyncBehind
        expr: lostd_sync_lag_seconds > 600 or lostd_sync_peer_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is out of step with {{ $labels.peer }}"
      - alert: LostdSyncRefused
        expr: >
          lostd_sync_refused_records > 0
          or increase(lostd_sync_records_total{outcome="refused"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Records are refused between {{ $labels.instance }} and {{ $labels.peer }}"
      - alert: LostdRecordsSuspended
        expr: lostd_sync_suspended_records + lostd_sync_clipped_records > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds records that its signers no longer allow"
      - alert: LostdSyncDiverged
        expr: lostd_sync_diverged_records > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.peer }} holds other versions of the records of {{ $labels.instance }}"
      - alert: LostdChangeHeldByPeer
        expr: lostd_sync_held_records + lostd_sync_rejected_records > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} has not applied a change of {{ $labels.instance }}"
      - alert: LostdNotFilled
        expr: lostd_sync_filled == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} still waits for its first fill; see /readyz"
      - alert: LostdApprovalWaits
        expr: lostd_sync_approvals > 0
        labels: {severity: warning}
        annotations:
          summary: "A change waits on {{ $labels.instance }}; see lostctl approvals"
      - alert: LostdLogServiceDown
        expr: lostd_log_service_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Log events of {{ $labels.instance }} wait for {{ $labels.url }}"
      - alert: LostdLogEventsLost
        expr: increase(lostd_log_events_total{outcome!="delivered"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Log events for {{ $labels.url }} were {{ $labels.outcome }}"
      - alert: LostdCertificateExpires
        expr: lostd_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.file }} on {{ $labels.instance }} expires within two weeks"
      - alert: LostdReloadFailed
        expr: lostd_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} would not start with its present configuration"
