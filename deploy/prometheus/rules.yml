# About the service itself. docs/operations.md gives each one's remedy.
groups:
- name: aftershock
  rules:
  - alert: AftershockWorkerDown
    # DNS discovery drops a dead worker, which then has no `up` at all. So compare the count with the last hour's.
    expr: >-
      up{job="aftershock"} == 0 or absent(up{job="aftershock"})
      or count(up{job="aftershock"}) < max_over_time(count(up{job="aftershock"})[1h:1m])
    for: 2m
    labels: {severity: critical}
    annotations: {summary: A worker is not answering.}
  - alert: AftershockNotReady
    expr: aftershock_ready == 0
    for: 3m
    labels: {severity: critical}
    annotations: {summary: 'A worker cannot reach Kafka or Redis, or cannot join its group. Its /readyz says which.'}
  - alert: AftershockLagging
    expr: sum(aftershock_consumer_lag_records) > 1000
    for: 10m
    labels: {severity: warning}
    annotations: {summary: Events are waiting to be read.}
  - alert: AftershockOutboxStuck
    expr: min_over_time(aftershock_outbox_messages[5m]) > 0 and on (instance) rate(aftershock_messages_published_total{topic="forecasts"}[5m])
      == 0
    for: 1m
    labels: {severity: critical}
    annotations: {summary: Kafka is not taking messages.}
  - alert: AftershockRejectingEvents
    expr: sum(increase(aftershock_events_total{outcome="rejected"}[15m])) > 0
    for: 0m
    labels: {severity: warning}
    annotations: {summary: Records are being rejected. `aftershock watch --rejected` gives the causes.}
  - alert: AftershockRefitsFailing
    expr: sum by (model) (increase(aftershock_refit_failures_total{reason="failed"}[1d])) > 0
    for: 0m
    labels: {severity: warning}
    annotations: {summary: 'A refit failed, so older parameters are in use.'}
  - alert: AftershockRefitStuck
    expr: min_over_time(aftershock_regions_waiting_for_refit[15m]) > 0
    for: 15m
    labels: {severity: warning}
    annotations: {summary: A region's next day is waiting for a slow refit.}
  - alert: AftershockModelFault
    expr: sum by (model) (aftershock_model_faults) > 0
    for: 0m
    labels: {severity: warning}
    annotations: {summary: 'A model failed in a region, and is out there until the next day.'}
  - alert: AftershockFeedSilent
    expr: max by (region) (aftershock_region_status{status="stale_feed"}) == 1
    for: 5m
    labels: {severity: warning}
    annotations: {summary: A region has been silent for longer than it should be.}
  - alert: AftershockNoSkill
    expr: max by (region) (aftershock_region_gain < -5 and aftershock_region_scored_forecasts >= 180)
    for: 15m
    labels: {severity: info}
    annotations: {summary: A region's forecasts are doing worse than its constant rate.}
  - alert: AftershockWebhookFailing
    expr: sum by (webhook) (rate(aftershock_webhook_deliveries_total{outcome="failed"}[5m])) > 0
    for: 10m
    labels: {severity: critical}
    annotations: {summary: A webhook is not taking alerts. They are waiting for it.}
  - alert: AftershockWebhookRefused
    expr: max by (webhook) (aftershock_webhook_set_aside + aftershock_webhook_gone) > 0
    for: 0m
    labels: {severity: warning}
    annotations: {summary: A webhook has refused an alert or has gone. `aftershock webhooks` says which.}
