version: "2"
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocritic, misspell, nilerr, nolintlint, revive, unconvert, unparam, usestdlibvars]
  settings:
    misspell:
      ignore-rules: [cancelled, cancelling, mosquitto]
    depguard:
      rules:
        geo-and-idmap-import-nothing-of-ours:
          files: ["**/geo/*.go", "**/idmap/*.go", "!$test"]
          deny:
            - {pkg: github.com/tetra-iwf/, desc: they are the bottom layer}
        codecs-import-only-geo:
          files: ["**/lip/*.go", "**/lrrp/*.go", "**/mcx/*.go", "!$test"]
          deny:
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal, desc: each codec is a library of its own}
            - {pkg: github.com/tetra-iwf/tetra-iwf/iwf, desc: each codec is a library of its own}
            - {pkg: github.com/tetra-iwf/tetra-iwf/idmap, desc: each codec is a library of its own}
            - {pkg: github.com/tetra-iwf/tetra-iwf/api, desc: each codec is a library of its own}
            - {pkg: github.com/tetra-iwf/tetra-iwf/lip, desc: each codec is a library of its own}
            - {pkg: github.com/tetra-iwf/tetra-iwf/lrrp, desc: each codec is a library of its own}
            - {pkg: github.com/tetra-iwf/tetra-iwf/mcx, desc: each codec is a library of its own}
        core-knows-no-wire-format:
          files: ["**/iwf/*.go", "**/iwf/internal/*/*.go", "!**/cmd/iwf/*.go", "!$test"]
          deny:
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal, desc: the core imports only geo and idmap}
            - {pkg: github.com/tetra-iwf/tetra-iwf/lip, desc: the core imports only geo and idmap}
            - {pkg: github.com/tetra-iwf/tetra-iwf/lrrp, desc: the core imports only geo and idmap}
            - {pkg: github.com/tetra-iwf/tetra-iwf/mcx, desc: the core imports only geo and idmap}
            - {pkg: github.com/tetra-iwf/tetra-iwf/api, desc: the core imports only geo and idmap}
        tetra-faces-radios:
          files: ["**/internal/tetra/**/*.go", "!**/bearertest/*.go", "!$test"]
          deny:
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/mc, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/state, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/node, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/cli, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/sim, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/mcx, desc: the two sides meet only in the core}
        mc-faces-cores:
          files: ["**/internal/mc/*.go", "**/internal/mc/**/*.go", "!$test"]
          deny:
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/tetra, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/state, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/node, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/cli, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/sim, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/lip, desc: the two sides meet only in the core}
            - {pkg: github.com/tetra-iwf/tetra-iwf/lrrp, desc: the two sides meet only in the core}
        peers-belong-to-no-binding:
          files: ["**/internal/mc/{peering,registration}/*.go", "!$test"]
          deny:
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc, desc: SIP stays in its binding}
            - {pkg: github.com/emiago/sipgo, desc: SIP stays in its binding}
        only-node-wires:
          files: ["**/internal/{state,operator}/**/*.go", "!$test"]
          deny:
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/node, desc: imports point down}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/cli, desc: imports point down}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/sim, desc: imports point down}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/mc, desc: imports point down}
        platform-stands-alone:
          files: ["**/internal/platform/**/*.go", "!$test"]
          deny:
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/tetra, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/mc, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/state, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/operator, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/node, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/cli, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/internal/sim, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/lip, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/lrrp, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/mcx, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/idmap, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/geo, desc: helpers know nothing of location}
            - {pkg: github.com/tetra-iwf/tetra-iwf/iwf, desc: helpers know nothing of location}
  exclusions:
    generated: strict
    presets: [std-error-handling]
    paths: [node_modules]
formatters:
  enable: [gofmt]
