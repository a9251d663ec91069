version: "2"
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocritic, misspell, nilerr, nolintlint, revive, unconvert, unparam, usestdlibvars]
  settings:
    misspell:
      ignore-rules: [cancelled, cancelling]
    depguard:
      rules:
        public-packages-stand-alone:
          files: ["**/geo/*.go", "**/lip/*.go", "**/lrrp/*.go", "**/mcx/*.go", "**/idmap/*.go", "**/iwf/*.go", "!**/cmd/iwf/*.go", "!$test"]
          deny:
            - pkg: github.com/tetra-iwf/tetra-iwf/internal
              desc: public packages import nothing from internal/
        core-knows-no-wire-format:
          files: ["**/iwf/*.go", "**/idmap/*.go", "!**/cmd/iwf/*.go", "!$test"]
          deny:
            - pkg: github.com/tetra-iwf/tetra-iwf/lip
            - pkg: github.com/tetra-iwf/tetra-iwf/lrrp
            - pkg: github.com/tetra-iwf/tetra-iwf/mcx
            - pkg: github.com/tetra-iwf/tetra-iwf/api
  exclusions:
    generated: strict
    presets: [std-error-handling]
    paths: [node_modules]
formatters:
  enable: [gofmt]
