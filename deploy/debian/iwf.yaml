## The gateway's configuration. Every key is in /usr/share/doc/tetra-iwf/configuration.md.
## Lines with one # are settings to take up. Check the file with
##   iwf check --config /etc/iwf/iwf.yaml
## The service runs as the user iwf, which must be able to read each key and token.

## Mappings, subscriptions and undelivered events. Several nodes need Redis:
## redis://127.0.0.1:6379/0
store: /var/lib/iwf/iwf.db

## The gRPC API, which the iwf command uses.
admin:
  listen: 127.0.0.1:50051
  #tls: {cert: /etc/iwf/iwf.crt, key: /etc/iwf/iwf.key}

## The console, /metrics, /healthz and /readyz.
http:
  listen: 127.0.0.1:8080
  #tls: {cert: /etc/iwf/iwf.crt, key: /etc/iwf/iwf.key}
  ## The DNS names that browsers use for this machine.
  #hosts: [iwf.example.org]

## With no users, every account on this machine can see every position and change
## every mapping. Listening beyond loopback needs users and TLS.
#auth:
#  users:
#    - {name: admin, roles: [admin], token: {file: /etc/iwf/admin.token}}
#    - {name: prometheus, roles: [viewer], token: {file: /etc/iwf/prometheus.token}}

log:
  level: info
  ## Who located whom. Without a file it goes to the journal, which may drop lines.
  #audit: /var/log/iwf/audit.log

## The MC side: SIP towards the location management servers.
#mc:
#  identity: sip:iwf@tetra.example.org
#  listen: [tcp://0.0.0.0:5060, udp://0.0.0.0:5060]
#  peers:
#    - name: lms
#      ## server for another participating function, or client for a core that knows only its own clients.
#      mode: server
#      identity: sip:lms@mc.example.org
#      ## Where the gateway sends. Only this host may send to the gateway.
#      address: tcp://lms.example.org:5060
#      ## In server mode, an emergency that nobody has subscribed to is refused unless it is addressed to a user.
#      dispatchers: [sip:dispatcher@mc.example.org]

## The TETRA side.
#tetra:
#  ## The gateway's own ISSI, which radios report to.
#  issi: 9999
#  ## The ISSIs that may locate MC users.
#  requesters: [4001]
#  bearers:
#    ## The types are pei, udp, brew and link.
#    - type: pei
#      address: serial:///dev/ttyUSB0?baud=38400
#      ## The most SDS sent in a second. They share the control channel with calls.
#      rate: 2
