version: "2"

run:
  build-tags: [libiscsi]
  relative-path-mode: cfg

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt, goimports]

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - asasalint
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - dupl
    - durationcheck
    - errname
    - errorlint
    - exptostd
    - funlen
    - gocheckcompilerdirectives
    - gocognit
    - gocritic
    - godox
    - gomoddirectives
    - intrange
    - makezero
    - mirror
    - misspell
    - modernize
    - nilerr
    - nilnesserr
    - nolintlint
    - nosprintfhostport
    - reassign
    - revive
    - sloglint
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign

  exclusions:
    # Close, Remove and printing may go unchecked. Whatever must be durable is flushed, and that is checked.
    presets: [std-error-handling]

  settings:
    funlen:
      lines: 80
      statements: 50
    gocognit:
      min-complexity: 25
    govet:
      enable: [nilness, unusedwrite, sortslice, deepequalerrors]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      enable-default-rules: true
      rules:
        - name: exported # a name that explains itself needs no comment
          disabled: true
        - name: early-return
        - name: use-any
    staticcheck:
      checks: [all, -ST1020, -ST1021, -ST1022, -QF1008]

    # Imports point one way. Only tests may use the helpers under test/.
    depguard:
      rules:
        datapath:
          list-mode: lax
          files: ["${base-path}/datapath/**"]
          allow:
            - github.com/basalt-storage/basalt/datapath
            - github.com/basalt-storage/basalt/test
          deny:
            - pkg: github.com/basalt-storage/basalt
              desc: datapath imports nothing else of Basalt's
            - pkg: net
              desc: datapath knows no network
        controller:
          list-mode: lax
          files: ["${base-path}/controller/**"]
          allow:
            - github.com/basalt-storage/basalt/controller
            - github.com/basalt-storage/basalt/datapath
            - github.com/basalt-storage/basalt/test
          deny:
            - pkg: github.com/basalt-storage/basalt
              desc: controller may import only datapath
        # docs/internals/controller.md draws these layers.
        controller-front:
          list-mode: lax
          files: ["${base-path}/controller/front/**"]
          allow:
            - github.com/basalt-storage/basalt/controller/front
          deny:
            - pkg: github.com/basalt-storage/basalt/controller
              desc: a front end knows volumes only as front/block describes them
        controller-basics:
          list-mode: lax
          files: ["${base-path}/controller/{alert,catalog,clock,machine,paging,refusal,shell,textfile}/**"]
          allow:
            - github.com/basalt-storage/basalt/controller/alert
            - github.com/basalt-storage/basalt/controller/clock
            - github.com/basalt-storage/basalt/controller/paging
            - github.com/basalt-storage/basalt/controller/refusal
            - github.com/basalt-storage/basalt/controller/shell
            - github.com/basalt-storage/basalt/controller/machine
            - github.com/basalt-storage/basalt/controller/textfile
          deny:
            - pkg: github.com/basalt-storage/basalt/controller
              desc: what every room uses imports no room
        controller-shared:
          list-mode: lax
          files: ["${base-path}/controller/{jobs,loss,stats,volumes}/*.go", "!$test"]
          allow:
            - github.com/basalt-storage/basalt/controller/alert
            - github.com/basalt-storage/basalt/controller/catalog
            - github.com/basalt-storage/basalt/controller/clock
            - github.com/basalt-storage/basalt/controller/copying$
            - github.com/basalt-storage/basalt/controller/front/block
            - github.com/basalt-storage/basalt/controller/front/reserve
            - github.com/basalt-storage/basalt/controller/loss
            - github.com/basalt-storage/basalt/controller/paging
            - github.com/basalt-storage/basalt/controller/refusal
            - github.com/basalt-storage/basalt/controller/shell
            - github.com/basalt-storage/basalt/controller/stats
          deny:
            - pkg: github.com/basalt-storage/basalt/controller
              desc: a room that others import imports no other room
        controller-rooms:
          list-mode: lax
          files: ["${base-path}/controller/*/**", "!${base-path}/controller/machine/**", "!$test"]
          allow:
            - github.com/basalt-storage/basalt/controller/alert
            - github.com/basalt-storage/basalt/controller/catalog
            - github.com/basalt-storage/basalt/controller/clock
            - github.com/basalt-storage/basalt/controller/copying
            - github.com/basalt-storage/basalt/controller/events
            - github.com/basalt-storage/basalt/controller/front
            - github.com/basalt-storage/basalt/controller/jobs
            - github.com/basalt-storage/basalt/controller/loss
            - github.com/basalt-storage/basalt/controller/notify/
            - github.com/basalt-storage/basalt/controller/paging
            - github.com/basalt-storage/basalt/controller/refusal
            - github.com/basalt-storage/basalt/controller/shell
            - github.com/basalt-storage/basalt/controller/stats
            - github.com/basalt-storage/basalt/controller/textfile
            - github.com/basalt-storage/basalt/controller/volumes
          deny:
            - pkg: github.com/basalt-storage/basalt/controller
              desc: a room states what it needs of another as an interface, and the controller wires them
        mgmt:
          list-mode: lax
          files: ["${base-path}/mgmt/**"]
          allow:
            - github.com/basalt-storage/basalt/mgmt
            - github.com/basalt-storage/basalt/controller
            - github.com/basalt-storage/basalt/datapath
            - github.com/basalt-storage/basalt/test
          deny:
            - pkg: github.com/basalt-storage/basalt
              desc: mgmt may import only controller and what lies below it
        ui:
          list-mode: lax
          files: ["${base-path}/ui/**"]
          allow:
            - github.com/basalt-storage/basalt/ui
            - github.com/basalt-storage/basalt/controller
            - github.com/basalt-storage/basalt/mgmt/auth
            - github.com/basalt-storage/basalt/test
          deny:
            - pkg: github.com/basalt-storage/basalt
              desc: ui may import only controller and mgmt/auth
        ui-pages:
          files: ["${base-path}/ui/*/**"]
          deny:
            - pkg: github.com/basalt-storage/basalt/ui/pages
              desc: only ui itself imports pages; what two subjects share goes in site, form, chart or format
        appliance:
          list-mode: lax
          files: ["${base-path}/appliance/**"]
          allow:
            - github.com/basalt-storage/basalt/appliance
            - github.com/basalt-storage/basalt/controller
            - github.com/basalt-storage/basalt/datapath
            - github.com/basalt-storage/basalt/mgmt
            - github.com/basalt-storage/basalt/ui
            - github.com/basalt-storage/basalt/test
          deny:
            - pkg: github.com/basalt-storage/basalt
              desc: appliance does not import the builder of its image
        image:
          list-mode: lax
          files: ["${base-path}/image/**"]
          allow:
            - github.com/basalt-storage/basalt/image
            - github.com/basalt-storage/basalt/appliance/boot/layout
            - github.com/basalt-storage/basalt/appliance/update/bundle
            - github.com/basalt-storage/basalt/appliance/update/slot
            - github.com/basalt-storage/basalt/appliance/version
            - github.com/basalt-storage/basalt/controller/textfile
            - github.com/basalt-storage/basalt/test
          deny:
            - pkg: github.com/basalt-storage/basalt
              desc: image may import only the formats that it shares with appliance
        bench:
          files: ["${base-path}/test/bench/*/**"]
          deny:
            - pkg: github.com/basalt-storage/basalt/test/bench/rows
              desc: only the benchmark's main package imports rows; what two subjects share goes in a package beside them
        product:
          files: ["!$test", "!${base-path}/test/**"]
          deny:
            - pkg: github.com/basalt-storage/basalt/test
              desc: only tests may import test/
            - pkg: C$
              desc: the product has no cgo
