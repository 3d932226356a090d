# Alerts are only listed, by Alertmanager's API. To be paged, give the receiver a webhook, a chat or an e-mail address.
route:
  receiver: on-call
  group_by: [alertname, id]
receivers:
  - name: on-call
