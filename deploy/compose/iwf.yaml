store: redis://redis:6379/0
history:
  # Every position is kept for this long. Without the key, none is.
  keep: 720h
  store: postgres://iwf@postgres:5432/iwf?sslmode=disable
# compose.yaml publishes these two ports on the host's loopback only.
admin:
  listen: 0.0.0.0:50051
  allow_plaintext: true
http:
  listen: 0.0.0.0:8080
  allow_plaintext: true
auth:
  users:
    - {name: admin, roles: [admin], token: {env: IWF_TOKEN}}
mc:
  identity: sip:iwf@tetra.example.org
  listen: [tcp://0.0.0.0:5060, udp://0.0.0.0:5060]
  peers:
    - name: lms
      # server for another participating function, or client for a core that knows only its own clients.
      mode: server
      identity: sip:lms@mc.example.org
      address: tcp://lms.example.org:5060
      # In server mode, an emergency that nobody has subscribed to is refused unless it is addressed to a user.
      dispatchers: [sip:dispatcher@mc.example.org]
tetra:
  issi: 9999
  bearers:
    - type: pei
      address: tcp://radio.example.org:7000
      rate: 2
