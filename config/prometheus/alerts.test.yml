# promtool test rules alerts.test.yml
# Each alert is quiet at minute 9, and fires by minute 19.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="tiepoint",instance="a"}', values: 1x9 0x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointDown, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointDown
        exp_alerts:
          - exp_labels: { job: tiepoint, instance: a, severity: critical }
            exp_annotations: { summary: "a does not answer, or refuses the token." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_check_ok{job="tiepoint",instance="a",check="leader"}', values: 1x9 0x10 }
      - { series: 'tiepoint_check_ok{job="tiepoint",instance="b",check="leader"}', values: 0x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointNoLeader, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointNoLeader
        exp_alerts:
          - exp_labels: { job: tiepoint, severity: critical }
            exp_annotations: { summary: "No daemon is in charge, so nothing is advised." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_check_ok{instance="a",check="database"}', values: 1x9 0x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointDatabaseFailing, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointDatabaseFailing
        exp_alerts:
          - exp_labels: { instance: a, check: database, severity: critical }
            exp_annotations: { summary: "a cannot write to its database, and takes no readings." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_check_ok{instance="a",check="mqtt"}', values: 1x9 0x10 }
      - { series: 'tiepoint_check_ok{instance="a",check="leader"}', values: 1x20 }
      - { series: 'tiepoint_check_ok{instance="b",check="mqtt"}', values: 0x20 }
      - { series: 'tiepoint_check_ok{instance="b",check="leader"}', values: 0x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointNotReady, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointNotReady
        exp_alerts:
          - exp_labels: { instance: a, check: mqtt, severity: warning }
            exp_annotations: { summary: "The mqtt check fails on a; /readyz says why." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_data_age_seconds{network="north"}', values: 10x9 901+60x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointDataStale, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointDataStale
        exp_alerts:
          - exp_labels: { network: north, severity: warning }
            exp_annotations: { summary: "north has had no fresh reading for 15 minutes." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_violations{network="north"}', values: 0 2 2 0x6 3x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointLimitViolated, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointLimitViolated
        exp_alerts:
          - exp_labels: { network: north, severity: warning }
            exp_annotations: { summary: "north is outside a voltage or loading limit." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_open_faults{network="north",state="gathering"}', values: 1x9 0x10 }
      - { series: 'tiepoint_open_faults{network="north",state="located"}', values: 0x9 1x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointFaultOpen, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointFaultOpen
        exp_alerts:
          - exp_labels: { network: north, state: located, severity: critical }
            exp_annotations: { summary: "north has an open fault event: located." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_failed_runs_total{network="north"}', values: 0x9 1+1x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointRunsFailing, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointRunsFailing
        exp_alerts:
          - exp_labels: { network: north, severity: warning }
            exp_annotations: { summary: "Runs fail for north; the log says why." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_readings_rejected_total{network="north"}', values: 0+1x9 100+100x10 }
      - { series: 'tiepoint_readings_accepted_total{network="north"}', values: 0+100x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointReadingsRejected, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointReadingsRejected
        exp_alerts:
          - exp_labels: { network: north, severity: warning }
            exp_annotations: { summary: "Many readings of north are refused; see its errors topic." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_worker_incidents_total{kind="hung"}', values: 0x9 1x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointWorkerFailed, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointWorkerFailed
        exp_alerts:
          - exp_labels: { kind: hung, severity: warning }
            exp_annotations: { summary: "A worker failed: hung." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_runs_waiting{instance="a"}', values: 0 900 0x7 50x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointFallingBehind, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointFallingBehind
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations: { summary: "Runs have queued for five minutes; add workers, or lengthen the interval." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_outbox_waiting{instance="a"}', values: 0 900 0x7 50x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointAdviceUnpublished, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointAdviceUnpublished
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations: { summary: "Stored advice is not reaching the broker." }

  - interval: 1m
    input_series:
      - { series: 'tiepoint_networks_failed{instance="a"}', values: 0x9 1x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TiepointNetworkNotLoaded, exp_alerts: [] }
      - eval_time: 19m
        alertname: TiepointNetworkNotLoaded
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations: { summary: "A network or its point map could not be loaded; the log says why." }
