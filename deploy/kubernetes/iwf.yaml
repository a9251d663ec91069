store: redis+sentinel://sentinel-0.redis:26379,sentinel-1.redis:26379,sentinel-2.redis:26379/iwf
redis:
  password: {file: /run/iwf/secrets/redis}
admin:
  listen: 0.0.0.0:50051
  tls: {cert: /run/iwf/tls/tls.crt, key: /run/iwf/tls/tls.key}
http:
  listen: 0.0.0.0:8080
  tls: {cert: /run/iwf/tls/tls.crt, key: /run/iwf/tls/tls.key}
  hosts: [iwf.example.org]
auth:
  users:
    - {name: admin, roles: [admin], token: {file: /run/iwf/secrets/admin}}
    - {name: prometheus, roles: [viewer], token: {file: /run/iwf/secrets/prometheus}}
    - {name: connector, roles: [connector], token: {file: /run/iwf/secrets/connector}}
log:
  format: json
mc:
  identity: sip:iwf@tetra.example.org
  listen: [tls://0.0.0.0:5061]
  tls: {cert: /run/iwf/tls/tls.crt, key: /run/iwf/tls/tls.key, ca: /run/iwf/tls/ca.crt}
  peers:
    - name: lms
      # server for another participating function, or client for a core that knows only its own clients.
      mode: server
      identity: sip:lms@mc.example.org
      address: tls://lms.example.org:5061
      # In server mode, an emergency that nobody has subscribed to is refused unless it is addressed to a user.
      dispatchers: [sip:dispatcher@mc.example.org]
      # A load balancer may hide the source address, so the peer is known by its certificate.
      certificate_names: [lms.example.org]
tetra:
  issi: 9999
  bearers:
    # A connector dials any node, and the others send through that one.
    - type: link
      rate: 50
