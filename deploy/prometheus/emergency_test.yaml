# This one is evaluated as often as its group, which would make the long tests slow.
rule_files: [alerts.yaml]
evaluation_interval: 2s
tests:
  # The worst case: it is heard just after the scrape at 10 s, and must fire by 20 s.
  - interval: 5s
    input_series:
      - {series: 'iwf_gateway_emergencies_undelivered{instance="a"}', values: 0x6}
      - {series: 'iwf_gateway_emergencies_undelivered{instance="b"}', values: 0 0 0 1 1 0 0}
    alert_rule_test:
      - {alertname: IWFEmergencyNotAccepted, eval_time: 14s}
      - alertname: IWFEmergencyNotAccepted
        eval_time: 17s
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Emergencies that no peer has accepted: 1. Run iwf emergencies, or open the console."
      - {alertname: IWFEmergencyNotAccepted, eval_time: 27s}
  - interval: 5s
    input_series:
      - {series: 'iwf_sip_emergencies_refused_total{peer="lms"}', values: 0 0 0 1 1}
    alert_rule_test:
      - {alertname: IWFEmergencyRefused, eval_time: 14s}
      - alertname: IWFEmergencyRefused
        eval_time: 17s
        exp_alerts:
          - exp_labels: {peer: lms, severity: critical}
            exp_annotations:
              summary: What may be an emergency from lms failed its XML protection, and reached nobody. See the audit log.
