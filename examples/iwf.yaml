# A gateway for the simulators: iwf sim radios is its TETRA network, and iwf sim lms --mode server its peer.
store: ./iwf.db
mc:
  identity: sip:iwf@tetra.example.org
  listen: [tcp://127.0.0.1:5060, udp://127.0.0.1:5060]
  peers:
    - name: lms
      mode: server
      identity: sip:lms@mc.example.org
      address: tcp://127.0.0.1:5070
      dispatchers: [sip:dispatcher@mc.example.org]
tetra:
  issi: 9999
  requesters: [4001]
  bearers:
    - type: pei
      address: tcp://127.0.0.1:7000
      rate: 50
