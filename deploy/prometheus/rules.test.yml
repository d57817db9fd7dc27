# promtool test rules rules.test.yml: each rule fires when it should, and none does in good health.
rule_files: [rules.yml]
tests:
- interval: 1m
  input_series:
  - {series: 'up{job="aftershock"}', values: '0x30'}
  - {series: aftershock_ready, values: '0x30'}
  - {series: 'aftershock_consumer_lag_records{partition="0"}', values: 5000x30}
  - {series: aftershock_outbox_messages, values: 9x30}
  - {series: 'aftershock_messages_published_total{topic="forecasts"}', values: 5x30}
  - {series: 'aftershock_events_total{outcome="rejected"}', values: 0+1x30}
  - {series: 'aftershock_refit_failures_total{model="tail",reason="failed"}', values: 0+1x30}
  - {series: 'aftershock_region_status{region="A",status="stale_feed"}', values: 1x30}
  - {series: 'aftershock_region_gain{region="A"}', values: -9x30}
  - {series: 'aftershock_region_scored_forecasts{region="A"}', values: 365x30}
  - {series: 'aftershock_webhook_deliveries_total{webhook="0",outcome="failed"}', values: 0+2x30}
  - {series: aftershock_regions_waiting_for_refit, values: 1x30}
  - {series: 'aftershock_model_faults{model="tail"}', values: 1x30}
  alert_rule_test:
  - eval_time: 25m
    alertname: AftershockRefitStuck
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: A region's next day is waiting for a slow refit.}
  - eval_time: 25m
    alertname: AftershockModelFault
    exp_alerts:
    - exp_labels: {severity: warning, model: tail}
      exp_annotations: {summary: 'A model failed in a region, and is out there until the next day.'}
  - eval_time: 25m
    alertname: AftershockWorkerDown
    exp_alerts:
    - exp_labels: {severity: critical, job: aftershock}
      exp_annotations: {summary: A worker is not answering.}
  - eval_time: 25m
    alertname: AftershockNotReady
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: 'A worker cannot reach Kafka or Redis, or cannot join its group. Its /readyz says which.'}
  - eval_time: 25m
    alertname: AftershockLagging
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: Events are waiting to be read.}
  - eval_time: 25m
    alertname: AftershockOutboxStuck
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: Kafka is not taking messages.}
  - eval_time: 25m
    alertname: AftershockRejectingEvents
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: Records are being rejected. `aftershock watch --rejected` gives the causes.}
  - eval_time: 25m
    alertname: AftershockRefitsFailing
    exp_alerts:
    - exp_labels: {severity: warning, model: tail}
      exp_annotations: {summary: 'A refit failed, so older parameters are in use.'}
  - eval_time: 25m
    alertname: AftershockFeedSilent
    exp_alerts:
    - exp_labels: {severity: warning, region: A}
      exp_annotations: {summary: A region has been silent for longer than it should be.}
  - eval_time: 25m
    alertname: AftershockNoSkill
    exp_alerts:
    - exp_labels: {severity: info, region: A}
      exp_annotations: {summary: A region's forecasts are doing worse than its constant rate.}
  - eval_time: 25m
    alertname: AftershockWebhookFailing
    exp_alerts:
    - exp_labels: {severity: critical, webhook: '0'}
      exp_annotations: {summary: A webhook is not taking alerts. They are waiting for it.}
- interval: 1m
  input_series:
  - {series: 'aftershock_consumer_lag_records{partition="0"}', values: '0x30'}
  - {series: 'aftershock_events_total{outcome="rejected"}', values: '0x30'}
  - {series: 'aftershock_messages_published_total{topic="forecasts"}', values: '0x30'}
  - {series: aftershock_outbox_messages, values: '0x30'}
  - {series: aftershock_ready, values: 1x30}
  - {series: 'aftershock_refit_failures_total{model="tail",reason="failed"}', values: '0x30'}
  - {series: 'aftershock_region_gain{region="A"}', values: 9x30}
  - {series: 'aftershock_region_scored_forecasts{region="A"}', values: 365x30}
  - {series: 'aftershock_region_status{region="A",status="stale_feed"}', values: '0x30'}
  - {series: 'aftershock_webhook_deliveries_total{webhook="0",outcome="failed"}', values: '0x30'}
  - {series: 'up{job="aftershock"}', values: 1x30}
  - {series: aftershock_regions_waiting_for_refit, values: '0x30'}
  - {series: 'aftershock_model_faults{model="tail"}', values: '0x30'}
  - {series: 'aftershock_webhook_set_aside{webhook="0"}', values: '0x30'}
  - {series: 'aftershock_webhook_gone{webhook="0"}', values: '0x30'}
  promql_expr_test:
  - expr: ALERTS
    eval_time: 25m
    exp_samples: []
- interval: 1m
  input_series:
  - {series: 'up{job="aftershock",instance="a"}', values: 1x30}
  - {series: 'up{job="aftershock",instance="b"}', values: 1x10 stale}
  - {series: 'aftershock_webhook_set_aside{webhook="0"}', values: 2x30}
  - {series: 'aftershock_webhook_gone{webhook="0"}', values: '0x30'}
  alert_rule_test:
  - eval_time: 25m
    alertname: AftershockWorkerDown
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: A worker is not answering.}
  - eval_time: 25m
    alertname: AftershockWebhookRefused
    exp_alerts:
    - exp_labels: {severity: warning, webhook: '0'}
      exp_annotations: {summary: A webhook has refused an alert or has gone. `aftershock webhooks` says which.}
