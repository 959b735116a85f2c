# promtool test rules alerts.test.yml
# Each test has series that must raise an alert, beside near misses that must not.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a service that is gone, but not one that restarts or loses a replica
    interval: 1m
    input_series:
      - {series: 'pvscope_consumer_lag{service="ingest"}', values: 0x30}
      - {series: 'pvscope_consumer_lag{service="el-classifier"}', values: 0x5 stale}
      - {series: 'pvscope_consumer_lag{service="ir-hotspot"}', values: 0x26 stale _ 0 0}
      - {series: 'pvscope_consumer_lag{service="thermal-estimator"}', values: 0x30}
      - {series: 'pvscope_consumer_lag{service="power-estimator"}', values: 0x30}
      - {series: 'pvscope_consumer_lag{service="stereo-codec"}', values: 0x30}
      - {series: 'pvscope_consumer_lag{service="reporter", instance="a"}', values: 0x30}
      - {series: 'pvscope_consumer_lag{service="reporter", instance="b"}', values: 0x5 stale}
      - {series: 'up{job="pvscope", instance="a"}', values: 1x24 0x5}
      - {series: 'up{job="pvscope", instance="b"}', values: 1x5 0x24}
      - {series: 'up{job="other", instance="c"}', values: 0x30}
    promql_expr_test:
      - expr: count without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 28m
        exp_samples:
          - {labels: '{alertname="PvscopeServiceDown", service="el-classifier"}', value: 1}
          - {labels: '{alertname="PvscopeReplicaUnreachable", job="pvscope", instance="b"}', value: 1}

  - name: an outage and a backlog, but not a blip or a flight that is worked off
    interval: 1m
    input_series:
      - {series: 'pvscope_consumer_lag{service="reporter"}', values: 50x60}
      - {series: 'pvscope_events_total{service="reporter", outcome="outage"}', values: 0+6x60}
      - {series: 'pvscope_consumer_lag{service="el-classifier"}', values: 5000x60}
      - {series: 'pvscope_events_total{service="el-classifier", outcome="handled"}', values: 0+30x60}
      - {series: 'pvscope_consumer_lag{service="ir-hotspot"}', values: 5000x60}
      - {series: 'pvscope_events_total{service="ir-hotspot", outcome="handled"}', values: 0+200x60}
      - {series: 'pvscope_events_total{service="ir-hotspot", outcome="outage"}', values: 0x55 0+6x4}
      - {series: 'pvscope_consumer_lag{service="stereo-codec"}', values: 1x60}
      - {series: 'pvscope_events_total{service="stereo-codec", outcome="handled"}', values: 7x60}
      - {series: 'pvscope_consumer_lag{service="ingest"}', values: 0x60}
    promql_expr_test:
      - expr: &others >-
          count without (alertstate, severity) (ALERTS{alertstate="firing", alertname!="PvscopeServiceDown"})
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="PvscopeOutage", service="reporter"}', value: 1}
          - {labels: '{alertname="PvscopeConsumerStuck", service="reporter"}', value: 1}
          - {labels: '{alertname="PvscopeConsumerStuck", service="stereo-codec"}', value: 1}
          - {labels: '{alertname="PvscopeBacklog", service="el-classifier"}', value: 1}

  - name: failures, but not a caller's mistakes or a few bad photos
    interval: 1m
    input_series:
      - {series: 'pvscope_rpcs_total{app="ingest", code="OK"}', values: 0+90x60}
      - {series: 'pvscope_rpcs_total{app="ingest", code="UNAVAILABLE"}', values: 0+10x60}
      - {series: 'pvscope_rpcs_total{app="reporter", code="INVALID_ARGUMENT"}', values: 0+99x60}
      - {series: 'pvscope_rpcs_total{app="reporter", code="INTERNAL"}', values: 0+1x60}
      - {series: 'pvscope_events_total{service="el-classifier", outcome="rejected"}', values: 0+1x60}
      - {series: 'pvscope_events_total{service="el-classifier", outcome="handled"}', values: 0+1x60}
      - {series: 'pvscope_events_total{service="ir-hotspot", outcome="rejected"}', values: 0+1x60}
      - {series: 'pvscope_events_total{service="ir-hotspot", outcome="handled"}', values: 0+9x60}
      - {series: 'pvscope_events_total{service="stereo-codec", outcome="rejected"}', values: 0x30 3x29}
      - {series: pvscope_board_pending, values: 3x60}
    promql_expr_test:
      - expr: *others
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="PvscopeCallsFail", app="ingest"}', value: 1}
          - {labels: '{alertname="PvscopeManyRejected", service="el-classifier"}', value: 1}
          - {labels: '{alertname="PvscopeConsoleBehind"}', value: 1}

  - name: the console may trail while pictures come in
    interval: 1m
    input_series:
      - {series: pvscope_board_pending, values: 300x60}
      - {series: 'pvscope_events_total{service="reporter", topic="ir.analysed", outcome="handled"}', values: 0+99x60}
    promql_expr_test:
      - {expr: *others, eval_time: 60m, exp_samples: []}

  - name: drift, but not on a handful of reviews or measurements
    interval: 1m
    input_series:
      - {series: 'pvscope_model_refused{kind="el"}', values: 1x70}
      - {series: 'pvscope_model_refused{kind="ir"}', values: 0x70}
      - {series: 'pvscope_drift_input_shift{kind="el", version="a"}', values: 1.4x70}
      - {series: 'pvscope_drift_score_shift{kind="el", version="b"}', values: 1.4x70}
      - {series: 'pvscope_drift_input_shift{kind="ir", version="a"}', values: 0.9x70}
      - {series: 'pvscope_drift_review_precision{kind="el", version="a"}', values: 0.5x70}
      - {series: 'pvscope_drift_review_precision{kind="ir", version="a"}', values: 0.5x70}
      - {series: 'pvscope_drift_review_miss_rate{kind="el", version="a"}', values: 0.2x70}
      - {series: 'pvscope_drift_review_miss_rate{kind="ir", version="a"}', values: 0.2x70}
      - {series: 'pvscope_drift_reviews{kind="el", version="a", sample="findings"}', values: 40x70}
      - {series: 'pvscope_drift_reviews{kind="el", version="a", sample="healthy"}', values: 5x70}
      - {series: 'pvscope_drift_reviews{kind="ir", version="a", sample="findings"}', values: 4x70}
      - {series: 'pvscope_drift_reviews{kind="ir", version="a", sample="healthy"}', values: 50x70}
      - {series: 'pvscope_drift_power_mae{version="a"}', values: 0.1x70}
      - {series: 'pvscope_drift_power_measurements{version="a"}', values: 30x70}
      - {series: 'pvscope_drift_power_mae{version="b"}', values: 0.1x70}
      - {series: 'pvscope_drift_power_measurements{version="b"}', values: 2x70}
      - {series: 'pvscope_drift_stereo_loss_db{instance="busy"}', values: 5x70}
      - {series: 'pvscope_drift_stereo_loss_db{instance="idle"}', values: -NaN+0x70}
    promql_expr_test:
      - expr: *others
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="PvscopeModelRefused", kind="el"}', value: 1}
          - {labels: '{alertname="PvscopePicturesShifted", kind="el", version="a"}', value: 1}
          - {labels: '{alertname="PvscopePicturesShifted", kind="el", version="b"}', value: 1}
          - {labels: '{alertname="PvscopeFalseFindings", kind="el", version="a"}', value: 1}
          - {labels: '{alertname="PvscopeMissedFaults", kind="ir", version="a"}', value: 1}
          - {labels: '{alertname="PvscopePowerDrift", version="a"}', value: 1}
          - {labels: '{alertname="PvscopeStereoLoss"}', value: 1}

  - name: each site's troubles and each dead letter once, whatever the replicas
    interval: 1m
    input_series:
      - {series: 'pvscope_findings{site="north", severity="3", instance="a"}', values: 2x70}
      - {series: 'pvscope_findings{site="north", severity="3", instance="b"}', values: 2x70}
      - {series: 'pvscope_findings{site="south", severity="2"}', values: 9x70}
      - {series: 'pvscope_findings{site="south", severity="3"}', values: 0x70}
      - {series: 'pvscope_dead_letters{service="ingest", instance="a"}', values: 3x70}
      - {series: 'pvscope_dead_letters{service="ingest", instance="b"}', values: 3x70}
      - {series: 'pvscope_performance_alarms{site="north"}', values: 0x70}
      - {series: 'pvscope_performance_alarms{site="south"}', values: 1x70}
      - {series: 'pvscope_temperature_alarms{site="north", kind="running_hot"}', values: 1x70}
      - {series: 'pvscope_temperature_alarms{site="north", kind="model_drift"}', values: 0x70}
      - {series: 'pvscope_temperature_alarms{site="south", kind="loose_sensor"}', values: 1x70}
    promql_expr_test:
      - expr: *others
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="PvscopeSafetyFinding", site="north"}', value: 1}
          - {labels: '{alertname="PvscopeDeadLetters", service="ingest"}', value: 1}
          - {labels: '{alertname="PvscopeLowOutput", site="south"}', value: 1}
          - {labels: '{alertname="PvscopeRunningHot", site="north"}', value: 1}
          - {labels: '{alertname="PvscopeTemperatureDrift", site="south", kind="loose_sensor"}', value: 1}
    alert_rule_test:
      - alertname: PvscopeSafetyFinding
        eval_time: 10m
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: "north has findings of severity 3: 2."
              runbook: docs/runbook.md#pvscopesafetyfinding
