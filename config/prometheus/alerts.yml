groups:
  - name: tiepoint
    rules:
      - alert: TiepointDown
        expr: up{job="tiepoint"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the token."

      - alert: TiepointNoLeader
        expr: max by (job) (tiepoint_check_ok{check="leader"}) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No daemon is in charge, so nothing is advised."

      - alert: TiepointDatabaseFailing
        expr: tiepoint_check_ok{check="database"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot write to its database, and takes no readings."

      - alert: TiepointNotReady
        expr: tiepoint_check_ok{check!~"leader|database"} == 0 and on (instance) tiepoint_check_ok{check="leader"} == 1
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.check }} check fails on {{ $labels.instance }}; /readyz says why."

      - alert: TiepointDataStale
        expr: tiepoint_data_age_seconds > 900
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.network }} has had no fresh reading for 15 minutes."

      - alert: TiepointLimitViolated
        expr: tiepoint_violations > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.network }} is outside a voltage or loading limit."

      - alert: TiepointFaultOpen
        expr: tiepoint_open_faults{state!="gathering"} > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.network }} has an open fault event: {{ $labels.state }}."

      - alert: TiepointRunsFailing
        expr: increase(tiepoint_failed_runs_total[10m]) > 1
        labels: { severity: warning }
        annotations:
          summary: "Runs fail for {{ $labels.network }}; the log says why."

      - alert: TiepointReadingsRejected
        expr: rate(tiepoint_readings_rejected_total[5m]) > 0.1 * rate(tiepoint_readings_accepted_total[5m])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Many readings of {{ $labels.network }} are refused; see its errors topic."

      - alert: TiepointWorkerFailed
        expr: increase(tiepoint_worker_incidents_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A worker failed: {{ $labels.kind }}."

      - alert: TiepointFallingBehind
        expr: min_over_time(tiepoint_runs_waiting[5m]) > 10
        labels: { severity: warning }
        annotations:
          summary: "Runs have queued for five minutes; add workers, or lengthen the interval."

      - alert: TiepointAdviceUnpublished
        expr: min_over_time(tiepoint_outbox_waiting[5m]) > 20
        labels: { severity: warning }
        annotations:
          summary: "Stored advice is not reaching the broker."

      - alert: TiepointNetworkNotLoaded
        expr: tiepoint_networks_failed > 0
        labels: { severity: warning }
        annotations:
          summary: "A network or its point map could not be loaded; the log says why."
