# Run with: promtool test rules grafana/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: The loss of a service's last node fires under any job name, and of one of two does not
    interval: 30s
    input_series:
      - series: myelin_pool_size{job="kubernetes-pods", service="shop", instance="a"}
        values: 10 stale
      - series: myelin_pool_size{job="kubernetes-pods", service="shop", instance="b"}
        values: 10x10 stale
      - series: myelin_pool_size{job="other", service="calm"}
        values: 10x40
    alert_rule_test:
      - { alertname: ServiceDown, eval_time: 5m, exp_alerts: [] }
      - alertname: ServiceDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, service: shop }
            exp_annotations:
              summary: No node of shop can be scraped.
              runbook: docs/runbook.md#servicedown

  - name: So does never having seen a node
    alert_rule_test:
      - alertname: ServiceDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No node of any service can be scraped.
              runbook: docs/runbook.md#servicedown

  - name: Scrapes that keep failing to read the database fire, and one does not
    interval: 30s
    input_series:
      - series: myelin_metrics_collectors_failing{service="shop"}
        values: 0 3 0x7 3x20
    alert_rule_test:
      - { alertname: DatabaseUnreadable, eval_time: 3m, exp_alerts: [] }
      - alertname: DatabaseUnreadable
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, service: shop }
            exp_annotations:
              summary: A node of shop cannot read its database in time.
              runbook: docs/runbook.md#databaseunreadable

  - name: Server errors of the public API fire; refusals and failing probes do not
    interval: 30s
    input_series:
      - series: myelin_http_request_duration_seconds_count{service="shop", server="public", status="200"}
        values: 0+90x40
      - series: myelin_http_request_duration_seconds_count{service="shop", server="public", status="500"}
        values: 0+10x40
      - series: myelin_http_request_duration_seconds_count{service="calm", server="public", status="200"}
        values: 0+10x40
      - series: myelin_http_request_duration_seconds_count{service="calm", server="public", status="422"}
        values: 0+90x40
      - series: myelin_http_request_duration_seconds_count{service="calm", server="admin", status="503"}
        values: 0+90x40
    alert_rule_test:
      - { alertname: HighErrorRate, eval_time: 4m, exp_alerts: [] }
      - alertname: HighErrorRate
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, service: shop }
            exp_annotations:
              summary: shop fails 10% of its requests.
              runbook: docs/runbook.md#higherrorrate

  - name: Slow requests fire, and long streams do not
    interval: 30s
    input_series:
      - series: myelin_http_request_duration_seconds_bucket{service="shop", server="public", streamed="false", le="1"}
        values: 0+90x40
      - series: myelin_http_request_duration_seconds_bucket{service="shop", server="public", streamed="false", le="2.5"}
        values: 0+100x40
      - series: myelin_http_request_duration_seconds_bucket{service="shop", server="public", streamed="false", le="+Inf"}
        values: 0+100x40
      - series: myelin_http_request_duration_seconds_bucket{service="calm", server="public", streamed="false", le="1"}
        values: 0+100x40
      - series: myelin_http_request_duration_seconds_bucket{service="calm", server="public", streamed="false", le="2.5"}
        values: 0+100x40
      - series: myelin_http_request_duration_seconds_bucket{service="calm", server="public", streamed="false", le="+Inf"}
        values: 0+100x40
      - series: myelin_http_request_duration_seconds_bucket{service="calm", server="public", streamed="true", le="1"}
        values: 0x40
      - series: myelin_http_request_duration_seconds_bucket{service="calm", server="public", streamed="true", le="2.5"}
        values: 0x40
      - series: myelin_http_request_duration_seconds_bucket{service="calm", server="public", streamed="true", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - { alertname: HighLatency, eval_time: 9m, exp_alerts: [] }
      - alertname: HighLatency
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, service: shop }
            exp_annotations:
              summary: Over 1% of the requests to shop take more than a second.
              runbook: docs/runbook.md#highlatency

  - name: A processor that stands still fires; one that is idle, moving or paused does not
    interval: 30s
    input_series:
      - series: myelin_processor_lag_events{service="shop", processor="stuck"}
        values: 0+5x40
      - series: myelin_processor_position{service="shop", processor="stuck"}
        values: 7x40
      - series: myelin_processor_lag_events{service="shop", processor="idle"}
        values: 0x40
      - series: myelin_processor_position{service="shop", processor="idle"}
        values: 7x40
      - series: myelin_processor_lag_events{service="shop", processor="moving"}
        values: 900x40
      - series: myelin_processor_position{service="shop", processor="moving"}
        values: 0+5x40
      - series: myelin_processor_lag_events{service="shop", processor="paused"}
        values: 0+5x40
      - series: myelin_processor_position{service="shop", processor="paused"}
        values: 7x40
      - series: myelin_processor_paused{service="shop", processor="paused"}
        values: 1x40
    alert_rule_test:
      - { alertname: ProcessorStalled, eval_time: 2m, exp_alerts: [] }
      - alertname: ProcessorStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, service: shop, processor: stuck }
            exp_annotations:
              summary: stuck has events to handle, and is not moving.
              runbook: docs/runbook.md#processorstalled

  - name: A failing processor whose lag is not known fires; one with lag is left to ProcessorStalled
    interval: 30s
    input_series:
      - series: myelin_processor_failing{service="shop", processor="inbox"}
        values: 1x40
      - series: myelin_processor_lag_events{service="shop", processor="inbox"}
        values: 0x40
      - series: myelin_processor_failing{service="shop", processor="publisher"}
        values: 1x40
      - series: myelin_processor_lag_events{service="shop", processor="publisher"}
        values: 9x40
    alert_rule_test:
      - { alertname: SourceUnreadable, eval_time: 4m, exp_alerts: [] }
      - alertname: SourceUnreadable
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, service: shop, processor: inbox }
            exp_annotations:
              summary: inbox cannot read its source.
              runbook: docs/runbook.md#sourceunreadable

  - name: Lag fires, unless it comes of a replay or a pause
    interval: 30s
    input_series:
      - series: myelin_processor_lag_seconds{service="shop", processor="slow"}
        values: 90x40
      - series: myelin_processor_lag_seconds{service="shop", processor="quick"}
        values: 5x40
      - series: myelin_processor_lag_seconds{service="shop", processor="replaying"}
        values: 9000x40
      - series: myelin_processor_replaying{service="shop", processor="replaying"}
        values: 1x40
      - series: myelin_processor_lag_seconds{service="shop", processor="paused"}
        values: 9000x40
      - series: myelin_processor_paused{service="shop", processor="paused"}
        values: 1x40
    alert_rule_test:
      - { alertname: ProcessorBehind, eval_time: 9m, exp_alerts: [] }
      - alertname: ProcessorBehind
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, service: shop, processor: slow }
            exp_annotations:
              summary: slow is more than a minute behind.
              runbook: docs/runbook.md#processorbehind

  - name: Segments without an owner fire once for two nodes; a handover or a pause does not
    interval: 30s
    input_series:
      - series: myelin_processor_segments_unowned{service="shop", processor="orders", instance="a"}
        values: 2x20
      - series: myelin_processor_segments_unowned{service="shop", processor="orders", instance="b"}
        values: 2x20
      - series: myelin_processor_segments_unowned{service="shop", processor="handed-over"}
        values: 0x4 4 4 0x10
      - series: myelin_processor_segments_unowned{service="shop", processor="paused"}
        values: 4x20
      - series: myelin_processor_paused{service="shop", processor="paused"}
        values: 1x20
    alert_rule_test:
      - { alertname: SegmentUnowned, eval_time: 1m, exp_alerts: [] }
      - alertname: SegmentUnowned
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, service: shop, processor: orders }
            exp_annotations:
              summary: No node runs 2 of the segments of orders.
              runbook: docs/runbook.md#segmentunowned

  - name: Dead letters fire once for two nodes, and clear
    interval: 30s
    input_series:
      - series: myelin_dead_letters{service="shop", processor="mail", instance="a"}
        values: 3x14 0x5
      - series: myelin_dead_letters{service="shop", processor="mail", instance="b"}
        values: 3x14 0x5
    alert_rule_test:
      - { alertname: DeadLetters, eval_time: 4m, exp_alerts: [] }
      - { alertname: DeadLetters, eval_time: 9m, exp_alerts: [] }
      - alertname: DeadLetters
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, service: shop, processor: mail }
            exp_annotations:
              summary: mail has parked 3 of its events.
              runbook: docs/runbook.md#deadletters

  - name: A message a minute overdue fires, and a few seconds do not
    interval: 30s
    input_series:
      - series: myelin_scheduled_overdue_seconds{service="shop", kind="deadline"}
        values: 0+30x20
      - series: myelin_scheduled_overdue_seconds{service="shop", kind="other"}
        values: 5x20
    alert_rule_test:
      - { alertname: DeadlinesLate, eval_time: 2m, exp_alerts: [] }
      - alertname: DeadlinesLate
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, service: shop, kind: deadline }
            exp_annotations:
              summary: A scheduled message of shop is more than a minute overdue.
              runbook: docs/runbook.md#deadlineslate

  - name: A stuck message fires once for two nodes, and those that wait do not
    interval: 30s
    input_series:
      - series: myelin_scheduled_messages{service="shop", state="waiting"}
        values: 500x20
      - series: myelin_scheduled_messages{service="shop", state="stuck", instance="a"}
        values: 0x6 1x10
      - series: myelin_scheduled_messages{service="shop", state="stuck", instance="b"}
        values: 0x6 1x10
    alert_rule_test:
      - { alertname: ScheduledMessageStuck, eval_time: 3m, exp_alerts: [] }
      - alertname: ScheduledMessageStuck
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, service: shop }
            exp_annotations:
              summary: shop has given up on 1 of its scheduled messages.
              runbook: docs/runbook.md#scheduledmessagestuck

  - name: An orphan fires once it has outlasted a deploy
    interval: 1m
    input_series:
      - series: myelin_orphans{service="shop", kind="message"}
        values: 0 1 1 0x10
      - series: myelin_orphans{service="shop", kind="processor"}
        values: 0 1x12
    alert_rule_test:
      - { alertname: OrphanedWork, eval_time: 3m, exp_alerts: [] }
      - alertname: OrphanedWork
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, service: shop, kind: processor }
            exp_annotations:
              summary: shop has stored work that no live node defines, of the kind processor.
              runbook: docs/runbook.md#orphanedwork

  - name: A queue that lasts, a failed rebuild and a recurring command that keeps failing fire; a moment's trouble does not
    interval: 1m
    input_series:
      - series: myelin_bulkhead_waiting{service="shop", bulkhead="pool", holder="Pay"}
        values: 3x15
      - series: myelin_bulkhead_waiting{service="shop", bulkhead="pool", holder="Look"}
        values: 0x8 5 5 5 5 5
      - series: myelin_processor_rebuild_failed{service="shop", processor="orders"}
        values: 1x15
      - series: myelin_processor_rebuild_failed{service="shop", processor="stock"}
        values: 0x15
      - series: myelin_recurring_failures_total{service="shop", recurring="closing"}
        values: 0+1x15
      - series: myelin_recurring_failures_total{service="shop", recurring="report"}
        values: 0x9 1x6
    alert_rule_test:
      - { alertname: BulkheadQueue, eval_time: 9m, exp_alerts: [] }
      - { alertname: RebuildFailed, eval_time: 30s, exp_alerts: [] }
      - { alertname: RecurringCommandFailing, eval_time: 4m, exp_alerts: [] }
      - alertname: BulkheadQueue
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, service: shop, bulkhead: pool, holder: Pay }
            exp_annotations:
              summary: Work for Pay keeps waiting for a place in pool.
              runbook: docs/runbook.md#bulkheadqueue
      - alertname: RebuildFailed
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, service: shop, processor: orders }
            exp_annotations:
              summary: The rebuild of orders has failed.
              runbook: docs/runbook.md#rebuildfailed
      - alertname: RecurringCommandFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, service: shop, recurring: closing }
            exp_annotations:
              summary: closing cannot be scheduled.
              runbook: docs/runbook.md#recurringcommandfailing
