# Each alert must stay quiet at one time, and fire at a later one.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'iwf_sip_peer_refusing{peer="lms"}', values: 0x4 stale}
      - {series: 'iwf_sip_peer_refusing{peer="lms",status="403",warning="399 lms not authorised"}', values: _x5 1x3}
    alert_rule_test:
      - {alertname: IWFPeerRefuses, eval_time: 4m}
      - alertname: IWFPeerRefuses
        eval_time: 6m
        exp_alerts:
          - exp_labels: {peer: lms, status: "403", warning: 399 lms not authorised, severity: critical}
            exp_annotations:
              summary: "Peer lms refuses what it is sent, with status 403, Warning: 399 lms not authorised. See iwf status."
  # Only brew fires: pei understands most, and udp has too few to judge.
  - interval: 1m
    input_series:
      - {series: 'iwf_bearer_unreadable_total{bearer="brew",instance="a"}', values: 0x4 2+2x10}
      - {series: 'iwf_bearer_uplink_total{bearer="brew",instance="a",outcome="delivered"}', values: 0x4 1+1x10}
      - {series: 'iwf_bearer_unreadable_total{bearer="pei",instance="a"}', values: 0+2x15}
      - {series: 'iwf_bearer_uplink_total{bearer="pei",instance="a",outcome="delivered"}', values: 0+3x15}
      - {series: 'iwf_bearer_unreadable_total{bearer="udp",instance="a"}', values: 0x4 1x10}
      - {series: 'iwf_bearer_uplink_total{bearer="udp",instance="a",outcome="delivered"}', values: 0x15}
    alert_rule_test:
      - {alertname: IWFBearerUnreadable, eval_time: 8m}
      - alertname: IWFBearerUnreadable
        eval_time: 13m
        exp_alerts:
          - exp_labels: {bearer: brew, instance: a, severity: critical}
            exp_annotations:
              summary: Most of what bearer brew hears is not understood, so positions and emergencies may be lost. Run iwf trace --all.
  - interval: 1m
    input_series:
      - {series: 'iwf_sip_registrations{peer="core",state="registered"}', values: 90x15}
      - {series: 'iwf_sip_registrations{peer="core",state="failed"}', values: 0 5 0 0 2x10}
      - {series: 'iwf_store_backup_overdue', values: 0x3 1x10}
    alert_rule_test:
      - {alertname: IWFRegistrationsFail, eval_time: 7m}
      - {alertname: IWFBackupOverdue, eval_time: 7m}
      - alertname: IWFRegistrationsFail
        eval_time: 10m
        exp_alerts:
          - exp_labels: {peer: core, severity: warning}
            exp_annotations:
              summary: "Users that core will not register: 2. It does not take their positions. See iwf status."
      - alertname: IWFBackupOverdue
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A scheduled backup is overdue. See iwf status.
  - interval: 1m
    input_series:
      - {series: 'up{job="iwf"}', values: 1x4 0x10}
    alert_rule_test:
      - {alertname: IWFNodeDown, eval_time: 4m}
      - alertname: IWFNodeDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: iwf, severity: critical}
            exp_annotations:
              summary: A gateway node cannot be scraped.
  - interval: 1m
    input_series:
      - {series: 'iwf_queue_depth{kind="emergency",sink="lms"}', values: 0 1 0 0 0 2x10}
      - {series: 'iwf_queue_depth{kind="position",sink="lms"}', values: 9x15}
    alert_rule_test:
      - {alertname: IWFEmergencyUndelivered, eval_time: 1m}
      - alertname: IWFEmergencyUndelivered
        eval_time: 7m
        exp_alerts:
          - exp_labels: {kind: emergency, sink: lms, severity: critical}
            exp_annotations:
              summary: Emergency reports are waiting for lms. The console shows whose they are.
  - interval: 1m
    input_series:
      - {series: 'iwf_gateway_partitions{instance="a"}', values: 32x15}
      - {series: 'iwf_gateway_partitions{instance="b"}', values: 32x4 0x10}
    alert_rule_test:
      - {alertname: IWFPartitionsUnserved, eval_time: 4m}
      - alertname: IWFPartitionsUnserved
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Some users are served by no node.
  - interval: 1m
    input_series:
      - {series: 'iwf_bearer_up{bearer="link",instance="a"}', values: 0x15}
      - {series: 'iwf_bearer_up{bearer="link",instance="b"}', values: 1x4 0x10}
    alert_rule_test:
      - {alertname: IWFBearerDown, eval_time: 4m}
      - alertname: IWFBearerDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {bearer: link, severity: critical}
            exp_annotations:
              summary: Bearer link is down on every node.
  - interval: 1m
    input_series:
      - {series: 'iwf_sip_peer_up{peer="lms"}', values: 1x4 0x10}
    alert_rule_test:
      - {alertname: IWFPeerDown, eval_time: 4m}
      - alertname: IWFPeerDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {peer: lms, severity: critical}
            exp_annotations:
              summary: LMS lms takes no messages.
  - interval: 1m
    input_series:
      - {series: 'iwf_feed_up{feed="tak"}', values: 1x4 0x10}
    alert_rule_test:
      - {alertname: IWFFeedDown, eval_time: 4m}
      - alertname: IWFFeedDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {feed: tak, severity: critical}
            exp_annotations:
              summary: Feed tak is down, so its map is not current. See iwf status.
  - interval: 1m
    input_series:
      - {series: 'iwf_store_up', values: 1x15}
      - {series: 'iwf_gateway_store_failing', values: 0x4 1x10}
    alert_rule_test:
      - {alertname: IWFStoreDown, eval_time: 4m}
      - alertname: IWFStoreDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The store is down. Reports flow from memory, and changes are refused.
  - interval: 1m
    input_series:
      - {series: 'iwf_queue_notifications_total{outcome="dropped",sink="lms"}', values: 0x4 1x10}
      - {series: 'iwf_queue_notifications_total{outcome="superseded",sink="lms"}', values: 0+9x15}
    alert_rule_test:
      - {alertname: IWFNotificationsLost, eval_time: 4m}
      - alertname: IWFNotificationsLost
        eval_time: 6m
        exp_alerts:
          - exp_labels: {sink: lms, severity: critical}
            exp_annotations:
              summary: Notifications for lms were dropped or rejected.
  - interval: 1m
    input_series:
      - {series: 'iwf_gateway_reports_total', values: 7x40}
      - {series: 'iwf_gateway_subscriptions', values: 0x19 3x20}
    alert_rule_test:
      - {alertname: IWFNoReports, eval_time: 19m}
      - alertname: IWFNoReports
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: There are subscriptions, and nobody has reported for 15 minutes.
  - interval: 1m
    input_series:
      - {series: 'iwf_air_stretch{bearer="pei"}', values: 1.2x14 3x15}
    alert_rule_test:
      - {alertname: IWFShortOfAirTime, eval_time: 14m}
      - alertname: IWFShortOfAirTime
        eval_time: 26m
        exp_alerts:
          - exp_labels: {bearer: pei, severity: warning}
            exp_annotations:
              summary: Polling on pei is 3 times slower than watchers asked.
  - interval: 1m
    input_series:
      - {series: 'iwf_gateway_dropped_total{reason="unmapped"}', values: 0 1x19 2+1x30}
    alert_rule_test:
      - {alertname: IWFUnmappedRadios, eval_time: 16m}
      - alertname: IWFUnmappedRadios
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Radios with no mapping are reporting. Nobody gets their positions.
  - interval: 1m
    input_series:
      - {series: 'iwf_history_failing', values: 0 0 1 1 1 1}
      - {series: 'iwf_history_entries_total{outcome="lost"}', values: 0 0 0 0 0 90}
    alert_rule_test:
      - {alertname: IWFHistoryFailing, eval_time: 2m}
      - {alertname: IWFHistoryLost, eval_time: 4m}
      - alertname: IWFHistoryFailing
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The history cannot be written, or old entries removed. See iwf history status.
      - alertname: IWFHistoryLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, outcome: lost}
            exp_annotations:
              summary: The history's spool is full, and positions are not recorded.
  - interval: 1m
    input_series:
      - {series: 'iwf_auth_refusals_total', values: 0+1x14 15+60x15}
    alert_rule_test:
      - {alertname: IWFManyRefusals, eval_time: 14m}
      - alertname: IWFManyRefusals
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Calls to the admin API or the console keep being refused. The audit log says whose.
  - interval: 1m
    input_series:
      - {series: 'iwf_auth_provider_failing', values: 0 0 1 1 1}
    alert_rule_test:
      - {alertname: IWFSignInProviderDown, eval_time: 2m}
      - alertname: IWFSignInProviderDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The sign-in provider cannot be used. Consoles are signed out as their tokens expire.
