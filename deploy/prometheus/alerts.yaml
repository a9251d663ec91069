# These expect one gateway or cluster in a scrape job named iwf.
groups:
  # With a scrape interval of 5 s or less, this fires within 10 s: up to 5 s until a scrape, and 2 s until an evaluation.
  - name: iwf-emergencies
    interval: 2s
    rules:
      - alert: IWFEmergencyNotAccepted
        expr: sum(iwf_gateway_emergencies_undelivered) > 0
        labels: {severity: critical}
        annotations:
          summary: "Emergencies that no peer has accepted: {{ $value }}. Run iwf emergencies, or open the console."
      - alert: IWFEmergencyRefused
        expr: increase(iwf_sip_emergencies_refused_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: What may be an emergency from {{ $labels.peer }} failed its XML protection, and reached nobody. See the audit log.
  - name: iwf
    rules:
      - alert: IWFNodeDown
        expr: up{job="iwf"} == 0 or absent(up{job="iwf"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A gateway node cannot be scraped.
      - alert: IWFEmergencyUndelivered
        expr: iwf_queue_depth{kind="emergency"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Emergency reports are waiting for {{ $labels.sink }}. The console shows whose they are.
      - alert: IWFPartitionsUnserved
        expr: sum(iwf_gateway_partitions) < 64
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Some users are served by no node.
      - alert: IWFBearerDown
        expr: max by (bearer) (iwf_bearer_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Bearer {{ $labels.bearer }} is down on every node.
      - alert: IWFPeerDown
        expr: iwf_sip_peer_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: LMS {{ $labels.peer }} takes no messages.
      - alert: IWFPeerRefuses
        expr: iwf_sip_peer_refusing == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Peer {{ $labels.peer }} refuses what it is sent, with status {{ $labels.status }}, Warning: {{ $labels.warning }}. See iwf status."
      - alert: IWFFeedDown
        expr: iwf_feed_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Feed {{ $labels.feed }} is down, so its map is not current. See iwf status.
      - alert: IWFBearerUnreadable
        expr: >-
          sum by (instance, bearer) (increase(iwf_bearer_unreadable_total[10m])) >= 3
          unless sum by (instance, bearer) (increase(iwf_bearer_unreadable_total[10m]))
          <= sum by (instance, bearer) (increase(iwf_bearer_uplink_total{outcome="delivered"}[10m]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Most of what bearer {{ $labels.bearer }} hears is not understood, so positions and emergencies may be lost. Run iwf trace --all.
      - alert: IWFStoreDown
        expr: iwf_store_up == 0 or iwf_gateway_store_failing == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: The store is down. Reports flow from memory, and changes are refused.
      - alert: IWFNotificationsLost
        expr: sum by (sink) (increase(iwf_queue_notifications_total{outcome=~"dropped|rejected"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Notifications for {{ $labels.sink }} were dropped or rejected.
      - alert: IWFNoReports
        expr: sum(rate(iwf_gateway_reports_total[10m])) == 0 and max(iwf_gateway_subscriptions) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: There are subscriptions, and nobody has reported for 15 minutes.
      - alert: IWFRegistrationsFail
        expr: sum by (peer) (iwf_sip_registrations{state="failed"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Users that {{ $labels.peer }} will not register: {{ $value }}. It does not take their positions. See iwf status."
      - alert: IWFBackupOverdue
        expr: iwf_store_backup_overdue == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A scheduled backup is overdue. See iwf status.
      - alert: IWFHistoryFailing
        expr: iwf_history_failing == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The history cannot be written, or old entries removed. See iwf history status.
      - alert: IWFHistoryLost
        expr: increase(iwf_history_entries_total{outcome="lost"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The history's spool is full, and positions are not recorded.
      - alert: IWFShortOfAirTime
        expr: iwf_air_stretch > 1.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Polling on {{ $labels.bearer }} is {{ $value }} times slower than watchers asked.
      - alert: IWFUnmappedRadios
        expr: sum(rate(iwf_gateway_dropped_total{reason="unmapped"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Radios with no mapping are reporting. Nobody gets their positions.
      - alert: IWFManyRefusals
        expr: sum(rate(iwf_auth_refusals_total[5m])) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Calls to the admin API or the console keep being refused. The audit log says whose.
      - alert: IWFSignInProviderDown
        expr: iwf_auth_provider_failing == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The sign-in provider cannot be used. Consoles are signed out as their tokens expire.
