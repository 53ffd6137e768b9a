# Every node reports the gauges of processors, dead letters and scheduled messages, so the rules
# take their max. alerts.test.yml tests each rule, and docs/runbook.md says what to do about it.
groups:
  - name: service
    rules:
      # By a metric that every node has, since `up` knows a service only by the name of its scrape job.
      - alert: ServiceDown
        expr: |
          group by (service) (last_over_time(myelin_pool_size[1d])) unless group by (service) (myelin_pool_size)
            or on () absent(myelin_pool_size)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No node of {{ or $labels.service "any service" }} can be scraped.
          runbook: docs/runbook.md#servicedown

      # Without the database the gauges below are missing, so their alerts cannot fire.
      - alert: DatabaseUnreadable
        expr: max by (service) (myelin_metrics_collectors_failing) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A node of {{ $labels.service }} cannot read its database in time.
          runbook: docs/runbook.md#databaseunreadable

      - alert: HighErrorRate
        expr: |
          sum by (service) (rate(myelin_http_request_duration_seconds_count{server="public", status=~"5.."}[5m]))
            / sum by (service) (rate(myelin_http_request_duration_seconds_count{server="public"}[5m]))
            > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.service }} fails {{ $value | humanizePercentage }} of its requests.'
          runbook: docs/runbook.md#higherrorrate

      - alert: HighLatency
        expr: |
          histogram_quantile(0.99, sum by (service, le) (
            rate(myelin_http_request_duration_seconds_bucket{server="public", streamed="false"}[5m])
          )) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of the requests to {{ $labels.service }} take more than a second.
          runbook: docs/runbook.md#highlatency

      - alert: BulkheadQueue
        expr: max by (service, bulkhead, holder) (myelin_bulkhead_waiting) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Work for {{ $labels.holder }} keeps waiting for a place in {{ $labels.bulkhead }}.
          runbook: docs/runbook.md#bulkheadqueue

  - name: processors
    rules:
      - alert: ProcessorStalled
        expr: |
          max by (service, processor) (myelin_processor_lag_events) > 0
            and max by (service, processor) (changes(myelin_processor_position[2m])) == 0
            unless max by (service, processor) (myelin_processor_paused) == 1
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.processor }} has events to handle, and is not moving.'
          runbook: docs/runbook.md#processorstalled

      - alert: SourceUnreadable
        expr: |
          max by (service, processor) (myelin_processor_failing) == 1
            unless max by (service, processor) (myelin_processor_lag_events) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.processor }} cannot read its source.'
          runbook: docs/runbook.md#sourceunreadable

      - alert: ProcessorBehind
        expr: |
          max by (service, processor) (myelin_processor_lag_seconds) > 60
            unless max by (service, processor) (myelin_processor_paused) == 1
            unless max by (service, processor) (myelin_processor_replaying) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.processor }} is more than a minute behind.'
          runbook: docs/runbook.md#processorbehind

      - alert: SegmentUnowned
        expr: |
          max by (service, processor) (myelin_processor_segments_unowned) > 0
            unless max by (service, processor) (myelin_processor_paused) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No node runs {{ $value }} of the segments of {{ $labels.processor }}.
          runbook: docs/runbook.md#segmentunowned

      - alert: DeadLetters
        expr: max by (service, processor) (myelin_dead_letters) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.processor }} has parked {{ $value }} of its events.'
          runbook: docs/runbook.md#deadletters

      - alert: RebuildFailed
        expr: max by (service, processor) (myelin_processor_rebuild_failed) == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: The rebuild of {{ $labels.processor }} has failed.
          runbook: docs/runbook.md#rebuildfailed

  - name: scheduling
    rules:
      - alert: DeadlinesLate
        expr: max by (service, kind) (myelin_scheduled_overdue_seconds) > 60
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: A scheduled message of {{ $labels.service }} is more than a minute overdue.
          runbook: docs/runbook.md#deadlineslate

      - alert: ScheduledMessageStuck
        expr: max by (service) (myelin_scheduled_messages{state="stuck"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.service }} has given up on {{ $value }} of its scheduled messages.'
          runbook: docs/runbook.md#scheduledmessagestuck

      - alert: RecurringCommandFailing
        expr: sum by (service, recurring) (increase(myelin_recurring_failures_total[3m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.recurring }} cannot be scheduled.'
          runbook: docs/runbook.md#recurringcommandfailing

  - name: releases
    rules:
      - alert: OrphanedWork
        expr: max by (service, kind) (myelin_orphans) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.service }} has stored work that no live node defines, of the kind {{ $labels.kind }}.'
          runbook: docs/runbook.md#orphanedwork
