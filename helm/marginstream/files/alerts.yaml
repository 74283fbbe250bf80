# Compose loads this file as it is. The chart narrows each job="marginstream" to its own release.
groups:
  - name: marginstream
    rules:
      - alert: MarginstreamChangesWaiting
        expr: |-
          max by (namespace, job, partition) (marginstream_oldest_unprocessed_change_age_seconds{job="marginstream"}) > 10
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A change on partition {{ $labels.partition }} has waited {{ $value | humanizeDuration }}, so its margins are stale."
          runbook_url: docs/operations/runbook.md#marginstreamchangeswaiting

      - alert: MarginstreamPartitionUnowned
        expr: |-
          max by (namespace, job) (marginstream_partitions{job="marginstream"})
          - (
            count by (namespace, job) (count by (namespace, job, partition) (marginstream_partition_ready{job="marginstream"} == 1))
            or 0 * max by (namespace, job) (marginstream_partitions{job="marginstream"})
          ) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "No worker is serving {{ $value }} of the partitions."
          runbook_url: docs/operations/runbook.md#marginstreampartitionunowned

      - alert: MarginstreamNoWorkers
        expr: absent(marginstream_partitions{job="marginstream"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker is running and has reached Kafka."
          runbook_url: docs/operations/runbook.md#marginstreamnoworkers

      - alert: MarginstreamKafkaUnreachable
        expr: marginstream_kafka_up{job="marginstream"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gets no answer from Kafka."
          runbook_url: docs/operations/runbook.md#marginstreamkafkaunreachable

      - alert: MarginstreamRejects
        expr: |-
          sum by (namespace, job, reason) (increase(marginstream_rejects_total{job="marginstream", reason!="parameters"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Changes were rejected as {{ $labels.reason }}."
          runbook_url: docs/operations/runbook.md#marginstreamrejects

      - alert: MarginstreamChangeLost
        # The change may have been for an account of any partition, so this fires until all have had later snapshots.
        # A partition that was still empty after the loss needs none. The half millisecond excludes equal times.
        expr: |-
          max by (namespace, job) (marginstream_lost_change_timestamp_seconds{job="marginstream"}) > 0
          unless
          (
            min by (namespace, job) (
              marginstream_empty_until_timestamp_seconds{job="marginstream"} - 0.0005
              > marginstream_snapshots_from_timestamp_seconds{job="marginstream"}
              or marginstream_snapshots_from_timestamp_seconds{job="marginstream"}
            )
            >= max by (namespace, job) (marginstream_lost_change_timestamp_seconds{job="marginstream"})
            and
            max by (namespace, job) (marginstream_snapshots_from_timestamp_seconds{job="marginstream"})
            >= max by (namespace, job) (marginstream_lost_change_timestamp_seconds{job="marginstream"})
          )
        labels: {severity: critical}
        annotations:
          summary: "A change that arrived at {{ $value | humanizeTimestamp }} was rejected and named no account, so any margin may lack it."
          runbook_url: docs/operations/runbook.md#marginstreamchangelost

      - alert: MarginstreamUnpricedPositions
        expr: sum by (namespace, job) (marginstream_unpriced_positions{job="marginstream"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} positions are left out of their accounts' margins."
          runbook_url: docs/operations/runbook.md#marginstreamunpricedpositions

      - alert: MarginstreamUnresolvedAccounts
        expr: sum by (namespace, job) (marginstream_unresolved_accounts{job="marginstream"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} accounts have incomplete margins."
          runbook_url: docs/operations/runbook.md#marginstreamunresolvedaccounts

      - alert: MarginstreamFailedResults
        expr: |-
          sum by (namespace, job) (marginstream_failed_results{job="marginstream"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} margins could not be computed."
          runbook_url: docs/operations/runbook.md#marginstreamfailedresults

      - alert: MarginstreamParametersLate
        expr: max by (namespace, job, house) (marginstream_parameters_late_seconds{job="marginstream"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "Newer parameters of {{ $labels.house }} were due {{ $value | humanizeDuration }} ago."
          runbook_url: docs/operations/runbook.md#marginstreamparameterslate

      - alert: MarginstreamParametersRefused
        expr: |-
          sum by (namespace, job) (increase(marginstream_rejects_total{job="marginstream", reason="parameters"}[30m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "A parameter event was refused, and the last good set stays in force."
          runbook_url: docs/operations/runbook.md#marginstreamparametersrefused

      - alert: MarginstreamParametersHeld
        expr: max by (namespace, job, house) (marginstream_parameters_held{job="marginstream"}) == 1
        labels: {severity: critical}
        annotations:
          summary: "A parameter set of {{ $labels.house }} is held, since it would cut margins by more than half."
          runbook_url: docs/operations/runbook.md#marginstreamparametersheld

      - alert: MarginstreamParametersBehind
        expr: max by (namespace, job, house) (marginstream_parameters_behind{job="marginstream"}) == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The latest parameter event of {{ $labels.house }} is not in force on every worker."
          runbook_url: docs/operations/runbook.md#marginstreamparametersbehind

      - alert: MarginstreamVersionsDiffer
        expr: |-
          count by (namespace, job, house) (
            count by (namespace, job, house, version) (marginstream_parameters_info{job="marginstream"})
          ) > 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Workers are using {{ $value }} versions of the parameters of {{ $labels.house }}."
          runbook_url: docs/operations/runbook.md#marginstreamversionsdiffer

      - alert: MarginstreamPricesStale
        expr: |-
          max by (namespace, job, house) (marginstream_prices_stale{job="marginstream"}) == 1
          and sum by (namespace, job, house) (marginstream_marked_accounts{job="marginstream"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The prices of {{ $labels.house }} are stale, so equity may be too high and no loss-cut is asked for."
          runbook_url: docs/operations/runbook.md#marginstreampricesstale

      - alert: MarginstreamPricesRejected
        expr: max by (namespace, job) (increase(marginstream_rejected_prices_total{job="marginstream"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Prices were rejected, so some marks may be old."
          runbook_url: docs/operations/runbook.md#marginstreampricesrejected

      - alert: MarginstreamEquityTopicUnusable
        expr: |-
          min by (namespace, job, topic) (marginstream_optional_topic_up{job="marginstream", topic!~"decisions|breaks"}) == 0
          and on (namespace, job) sum by (namespace, job) (marginstream_marked_accounts{job="marginstream"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Accounts are marked, and a worker cannot use the topic {{ $labels.topic }}."
          runbook_url: docs/operations/runbook.md#marginstreamequitytopicunusable

      - alert: MarginstreamIncompleteValuations
        expr: sum by (namespace, job, house) (marginstream_incomplete_valuations{job="marginstream"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} accounts at {{ $labels.house }} have incomplete valuations."
          runbook_url: docs/operations/runbook.md#marginstreamincompletevaluations

      - alert: MarginstreamCloseWaiting
        expr: max by (namespace, job, house) (marginstream_close_waiting{job="marginstream"}) == 1
        for: 2h
        labels: {severity: critical}
        annotations:
          summary: "The margin calls of {{ $labels.house }} are waiting for the closing parameter set."
          runbook_url: docs/operations/runbook.md#marginstreamclosewaiting

      - alert: MarginstreamCloseMissing
        # A set that is sent over 12 hours after the last cut-off shows that another business day has begun, whatever
        # the calendar. A deployment that has never had a close is left out.
        expr: |-
          time() - min by (namespace, job, house) (marginstream_parameters_age_seconds{job="marginstream"})
          - min by (namespace, job, house) (marginstream_close_timestamp_seconds{job="marginstream"} > 0) > 12 * 3600
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.house }} has had a new day's parameters but no close, so no margin calls were made."
          runbook_url: docs/operations/runbook.md#marginstreamclosemissing

      - alert: MarginstreamCallsIncomplete
        expr: sum by (namespace, job, house) (marginstream_incomplete_at_close_accounts{job="marginstream"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} accounts at {{ $labels.house }} may have a margin call that is missing or too low."
          runbook_url: docs/operations/runbook.md#marginstreamcallsincomplete

      - alert: MarginstreamOrdersUnanswered
        expr: |-
          sum by (namespace, job) (increase(marginstream_unanswered_orders_total{job="marginstream"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Orders got no answer, since a worker cannot use the topic decisions."
          runbook_url: docs/operations/runbook.md#marginstreamordersunanswered

      - alert: MarginstreamOrdersHalted
        # A deployment that is sent no orders needs no kill switch.
        expr: |-
          max by (namespace, job, house) (marginstream_orders_halted{job="marginstream"}) == 1
          and on (namespace, job) sum by (namespace, job) (marginstream_decisions_total{job="marginstream"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Orders at {{ $labels.house }} are refused, since the restrictions in force are not known."
          runbook_url: docs/operations/runbook.md#marginstreamordershalted

      - alert: MarginstreamOrdersInDoubt
        expr: |-
          sum by (namespace, job, reason) (
            increase(marginstream_decisions_total{job="marginstream", reason=~"in_doubt|stale|unpriced"}[10m])
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "Orders were refused as {{ $labels.reason }}, though their accounts may have had the money."
          runbook_url: docs/operations/runbook.md#marginstreamordersindoubt

      - alert: MarginstreamDecisionsSlow
        # A restore alone keeps the rate high for five minutes, so this waits for longer.
        expr: |-
          histogram_quantile(
            0.99, sum by (namespace, job, le) (rate(marginstream_decision_latency_seconds_bucket{job="marginstream"}[5m]))
          ) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of orders wait more than a second for their decision."
          runbook_url: docs/operations/runbook.md#marginstreamdecisionsslow

      - alert: MarginstreamOrdersOutlived
        expr: |-
          sum by (namespace, job, house) (marginstream_outlived_orders{job="marginstream"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} orders at {{ $labels.house }} have outlived their session, and are still reserved."
          runbook_url: docs/operations/runbook.md#marginstreamordersoutlived

      - alert: MarginstreamHouseRestricted
        expr: |-
          max by (namespace, job, house, level) (marginstream_restrictions{job="marginstream", scope="house"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "The kill switch of {{ $labels.house }} is set to {{ $labels.level }}."
          runbook_url: docs/operations/runbook.md#marginstreamhouserestricted

      - alert: MarginstreamBreaks
        expr: |-
          sum by (namespace, job) (increase(marginstream_breaks_total{job="marginstream"}[1h])) > 0
          and sum by (namespace, job) (marginstream_accounts_with_breaks{job="marginstream"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "Snapshots differed from the book, so the stream of trades has lost or gained some."
          runbook_url: docs/operations/runbook.md#marginstreambreaks

      - alert: MarginstreamAccountsWithoutSnapshot
        expr: |-
          sum by (namespace, job) (marginstream_accounts_without_snapshot_or_collateral{job="marginstream"}) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} accounts trade but have had no snapshot or collateral, so their names may be mistyped."
          runbook_url: docs/operations/runbook.md#marginstreamaccountswithoutsnapshot

      - alert: MarginstreamExpiryUnsettled
        expr: |-
          sum by (namespace, job, house) (marginstream_expiry_accounts{job="marginstream", state="expired"}) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} accounts at {{ $labels.house }} hold an expired contract that has no final price."
          runbook_url: docs/operations/runbook.md#marginstreamexpiryunsettled

      - alert: MarginstreamNotifyFailing
        # The second half covers a notify that has died, whose own series are then gone.
        expr: |-
          marginstream_notify_up{job="marginstream"} == 0
          or marginstream_notify_up{job="marginstream"} offset 1h unless on (namespace, job) marginstream_notify_up{job="marginstream"}
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Notifications are not reaching {{ $labels.receiver }}."
          runbook_url: docs/operations/runbook.md#marginstreamnotifyfailing

      - alert: MarginstreamArchiveBehind
        expr: |-
          time() - min by (namespace, job) (marginstream_archive_complete_until_timestamp_seconds{job="marginstream"}) > 1800
          or max by (namespace, job) (marginstream_archive_topic_denied{job="marginstream"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The archive is over 30 minutes behind, or is denied a topic."
          runbook_url: docs/operations/runbook.md#marginstreamarchivebehind

      - alert: MarginstreamArchiveGap
        # A new process may find a loss before its first scrape, which shows as no increase.
        expr: |-
          sum by (namespace, job, topic) (
            increase(marginstream_archive_losses_total{job="marginstream"}[1h]) > 0
            or marginstream_archive_losses_total{job="marginstream"}
            unless marginstream_archive_losses_total{job="marginstream"} offset 1h
          ) > 0
        labels: {severity: critical}
        annotations:
          summary: "Kafka dropped records of {{ $labels.topic }} before they were archived."
          runbook_url: docs/operations/runbook.md#marginstreamarchivegap

      - alert: MarginstreamDeskNotReady
        expr: marginstream_desk_ready{job="marginstream"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The desk {{ $labels.instance }} has shown no figures for 15 minutes."
          runbook_url: docs/operations/runbook.md#marginstreamdesknotready

      - alert: MarginstreamDeskBehind
        # The other notices are about workers, parameters or prices, which have alerts of their own.
        expr: |-
          marginstream_desk_notice{job="marginstream", kind=~"desk_behind|kafka_silent|parameters_behind|not_valued"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The desk {{ $labels.instance }} is not current: {{ $labels.kind }}."
          runbook_url: docs/operations/runbook.md#marginstreamdeskbehind

      - alert: MarginstreamDeskErrors
        expr: increase(marginstream_desk_requests_total{job="marginstream", status="500"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The desk {{ $labels.instance }} has failed to answer a request."
          runbook_url: docs/operations/runbook.md#marginstreamdeskerrors

      - alert: MarginstreamWatcherFailing
        expr: |-
          max by (namespace, job, house) (
            time() - marginstream_watcher_polled_timestamp_seconds{job="marginstream"} > 300
            or marginstream_watcher_warnings{job="marginstream"} > 0
          )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The watcher of {{ $labels.house }} has a warning or is stuck, so a parameter set may not be sent."
          runbook_url: docs/operations/runbook.md#marginstreamwatcherfailing

      - alert: MarginstreamRestartLoop
        expr: changes(process_start_time_seconds{job="marginstream"}[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in 30 minutes."
          runbook_url: docs/operations/runbook.md#marginstreamrestartloop

      - alert: MarginstreamWorkerDown
        # A worker that stops before its first scrape never shows a new start time.
        expr: up{job="marginstream"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          runbook_url: docs/operations/runbook.md#marginstreamworkerdown

      - alert: MarginstreamLaneRestartLoop
        expr: increase(marginstream_lane_restarts_total{job="marginstream"}[10m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Partitions on {{ $labels.instance }} keep dropping their state and restoring it."
          runbook_url: docs/operations/runbook.md#marginstreamlanerestartloop
