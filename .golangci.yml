version: "2"

run:
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - forbidigo
    - gocritic
    - misspell
    - modernize
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    depguard:
      rules:
        processors:
          files: ["**/processors/**", "!$test"]
          deny:
            - {pkg: github.com/twmb/franz-go, desc: a processor runs unchanged on every runtime}
            - {pkg: github.com/ClickHouse, desc: only sinks write to the store}
            - {pkg: database/sql, desc: only sinks write to the store}
            - {pkg: net$, desc: a processor does no I/O; addresses are in net/netip}
            - {pkg: net/http, desc: a processor does no I/O}
            - {pkg: github.com/needle-bgp/needle/stream/kafka, desc: a processor runs on any runtime}
            - {pkg: github.com/needle-bgp/needle/stream/local, desc: a processor runs on any runtime}
            - {pkg: github.com/needle-bgp/needle/internal/app, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/input, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/output, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/probe, desc: imports point one way}
        foundations:
          files: ["**/stream/**", "**/topics/**", "**/schemas/**", "!$test"]
          deny:
            - {pkg: github.com/needle-bgp/needle/processors, desc: imports point one way}
        base:
          files: ["**/internal/base/**", "!$test"]
          deny:
            - {pkg: github.com/needle-bgp/needle/internal/app, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/input, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/output, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/probe, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/protocol, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/refdata, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/rib, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/processors, desc: imports point one way}
        protocol:
          files: ["**/internal/protocol/**", "**/internal/rib/**", "!$test"]
          deny:
            - {pkg: github.com/needle-bgp/needle/internal/app, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/input, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/output, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/probe, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/internal/refdata, desc: imports point one way}
            - {pkg: github.com/needle-bgp/needle/processors, desc: imports point one way}
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$
          msg: a processor knows only event time, so that a replay gives the same results
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
        - name: early-return
        - name: error-naming
        - name: error-return
        - name: errorf
        - name: indent-error-flow
        - name: package-comments
        - name: range
        - name: receiver-naming
        - name: superfluous-else
        - name: time-naming
        - name: unreachable-code
        - name: var-declaration
  exclusions:
    presets: [std-error-handling]
    rules:
      - linters: [forbidigo]
        path-except: ^processors/

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofumpt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/needle-bgp/needle]
