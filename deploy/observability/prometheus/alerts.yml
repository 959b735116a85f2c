# `runbook` is a place in pvscope's repository. alerts.test.yml tests each rule.
groups:
  - name: pvscope-pipeline
    rules:
      - alert: PvscopeServiceDown
        expr: |
          absent(pvscope_consumer_lag{service="ingest"})
          or absent(pvscope_consumer_lag{service="el-classifier"})
          or absent(pvscope_consumer_lag{service="ir-hotspot"})
          or absent(pvscope_consumer_lag{service="thermal-estimator"})
          or absent(pvscope_consumer_lag{service="power-estimator"})
          or absent(pvscope_consumer_lag{service="stereo-codec"})
          or absent(pvscope_consumer_lag{service="reporter"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No replica of {{ $labels.service }} is at work."
          runbook: docs/runbook.md#pvscopeservicedown
      - alert: PvscopeReplicaUnreachable
        expr: up{job="pvscope"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Prometheus cannot scrape {{ $labels.instance }}."
          runbook: docs/runbook.md#pvscopereplicaunreachable
      - alert: PvscopeOutage
        expr: sum by (service) (rate(pvscope_events_total{outcome="outage"}[2m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.service }} waits for Kafka, the store or the database."
          runbook: docs/runbook.md#pvscopeoutage
      - alert: PvscopeConsumerStuck
        expr: |
          sum by (service) (pvscope_consumer_lag) > 0
          unless sum by (service) (rate(pvscope_events_total{outcome!="outage"}[10m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Events wait for {{ $labels.service }}, and it finishes none."
          runbook: docs/runbook.md#pvscopeconsumerstuck
      - alert: PvscopeBacklog
        expr: |
          sum by (service) (pvscope_consumer_lag)
          / (sum by (service) (rate(pvscope_events_total{outcome!="outage"}[10m])) > 0) > 3600
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} is over an hour behind."
          runbook: docs/runbook.md#pvscopebacklog
      - alert: PvscopeDeadLetters
        expr: max by (service) (pvscope_dead_letters) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} has dead letters: {{ $value }}."
          runbook: docs/runbook.md#pvscopedeadletters
      - alert: PvscopeCallsFail
        expr: |
          sum by (app) (rate(pvscope_rpcs_total{code=~"INTERNAL|UNAVAILABLE"}[5m]))
          / sum by (app) (rate(pvscope_rpcs_total[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Over 5 % of the calls to {{ $labels.app }} fail."
          runbook: docs/runbook.md#pvscopecallsfail
      - alert: PvscopeManyRejected
        expr: |
          (sum by (service) (increase(pvscope_events_total{outcome="rejected"}[1h])) > 20)
          / sum by (service) (increase(pvscope_events_total{outcome!="outage"}[1h])) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} rejects over a quarter of its files."
          runbook: docs/runbook.md#pvscopemanyrejected
      - alert: PvscopeConsoleBehind
        expr: |
          max(pvscope_board_pending) > 0
          unless sum(rate(pvscope_events_total{service="reporter", topic=~"(el|ir).analysed"}[10m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The console lacks results that have been stored."
          runbook: docs/runbook.md#pvscopeconsolebehind
  - name: pvscope-models
    rules:
      - alert: PvscopeModelRefused
        expr: max by (kind) (pvscope_model_refused) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.kind }} model that was chosen cannot be used."
          runbook: docs/runbook.md#pvscopemodelrefused
      - alert: PvscopePicturesShifted
        expr: |
          max by (kind, version) (pvscope_drift_input_shift) > 1
          or max by (kind, version) (pvscope_drift_score_shift) > 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.kind }} pictures are unlike those that the model knows."
          runbook: docs/runbook.md#pvscopepicturesshifted
      - alert: PvscopeFalseFindings
        expr: |
          max by (kind, version) (pvscope_drift_review_precision) < 0.7
          and max by (kind, version) (pvscope_drift_reviews{sample="findings"}) >= 20
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Reviews reject over 30 % of the {{ $labels.kind }} findings."
          runbook: docs/runbook.md#pvscopefalsefindings
      - alert: PvscopeMissedFaults
        expr: |
          max by (kind, version) (pvscope_drift_review_miss_rate) > 0.1
          and max by (kind, version) (pvscope_drift_reviews{sample="healthy"}) >= 20
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Reviews find faults in over 10 % of the {{ $labels.kind }} modules called healthy."
          runbook: docs/runbook.md#pvscopemissedfaults
      - alert: PvscopeTemperatureDrift
        expr: max by (site, kind) (pvscope_temperature_alarms{kind=~"model_drift|loose_sensor"}) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The temperature model and the sensor of {{ $labels.site }} disagree."
          runbook: docs/runbook.md#pvscopetemperaturedrift
      - alert: PvscopePowerDrift
        expr: |
          avg by (version) (pvscope_drift_power_mae) > 0.08
          and max by (version) (pvscope_drift_power_measurements) >= 10
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Power from EL is off by over 8 % of nameplate."
          runbook: docs/runbook.md#pvscopepowerdrift
      - alert: PvscopeStereoLoss
        expr: avg(pvscope_drift_stereo_loss_db > -Inf) > 4
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Restored right views lose over 4 dB."
          runbook: docs/runbook.md#pvscopestereoloss
  - name: pvscope-plant
    rules:
      - alert: PvscopeSafetyFinding
        expr: max by (site) (pvscope_findings{severity="3"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} has findings of severity 3: {{ $value }}."
          runbook: docs/runbook.md#pvscopesafetyfinding
      - alert: PvscopeLowOutput
        expr: max by (site) (pvscope_performance_alarms) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} gives less than it should."
          runbook: docs/runbook.md#pvscopelowoutput
      - alert: PvscopeRunningHot
        expr: max by (site) (pvscope_temperature_alarms{kind="running_hot"}) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The modules of {{ $labels.site }} run hot."
          runbook: docs/runbook.md#pvscoperunninghot
