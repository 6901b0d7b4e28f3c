# docs/internals/development.md describes these targets. ARGS is passed on by run, qemu and bench.
# KEY, a private key, signs the update bundle. TRUST has the public keys whose updates the firmware accepts.

LINT_VERSION := v2.15.0
LINT := build/golangci-lint-$(LINT_VERSION)/golangci-lint
EXPORTER_VERSION := v0.18.0
VERSITYGW_VERSION := v1.8.0
SCRIPT_LINT := build/script-lint
DEBIAN := .ci/debian
FUZZ_TIME ?= 30s
# The last release that wrote format 1. The tests upgrade from it.
RELEASE_1 := f1ac4db196b00c288fe4418702b123dd448240ba

QEMU_TOOLS := qemu-system-x86 qemu-utils qemu-block-extra ovmf
IMAGE_TOOLS := dosfstools mtools
CGO_TOOLS := gcc libc6-dev libiscsi-dev
TEST_TOOLS := $(QEMU_TOOLS) $(IMAGE_TOOLS) $(CGO_TOOLS) libiscsi-bin libmemcached-tools python3-pymemcache python3-pylibmc perl e2fsprogs chromium openssl gdisk fdisk
GUEST_PACKAGES := busybox-static open-iscsi nvme-cli e2fsprogs xfsprogs util-linux multipath-tools udev dmsetup

# These drive other processes, which neither the race detector nor Go's test cache can see.
SYSTEM_TESTS := ./test/e2e ./test/firmware ./test/guest ./test/manual ./test/released ./test/web
RACE_TESTS = $(shell go list ./... | grep -vE '/test/(e2e|firmware|guest|manual|released|sim|web)$$')

# Debian keeps mke2fs outside an ordinary user's path.
export PATH := $(PATH):/usr/sbin:/sbin

.PHONY: build run image dist qemu check test test-tools lint lint-go lint-scripts soak fuzz bench clean stale
.NOTPARALLEL:

build:
	CGO_ENABLED=0 go build -trimpath -ldflags=-s -o bin/basalt ./appliance/basalt

run: build
	bin/basalt serve $(ARGS)

image: build build/kernel build/loader
	@$(DEBIAN) install $(IMAGE_TOOLS)
	go run ./image --init bin/basalt --kernel build/kernel --grub build/loader --out build --key "$(KEY)" --trust "$(TRUST)"

dist: image
	rm -rf dist && mkdir dist
	cp bin/basalt build/basalt.img build/basalt.bundle build/NOTICES.txt appliance/serve/basalt.service dist
	cd dist && sha256sum NOTICES.txt basalt basalt.bundle basalt.img basalt.service >SHA256SUMS

qemu: image $(if $(filter --tpm,$(ARGS)),build/swtpm)
	@$(DEBIAN) install $(QEMU_TOOLS)
	go run ./image/qemu $(ARGS)

# Lint and the quick tests, in under three minutes on two cores. It leaves out the race detector, the tests that
# need QEMU or a browser, and those that testing.Short marks as slow. golangci-lint includes vet.
# Many tests mostly wait, so more packages run at once than there are cores.
check: lint-go lint-scripts build/kernel build/loader build/memcached build/swtpm
	go test -short -vet=off -p 4 $(RACE_TESTS) ./test/sim
	go test -short -vet=off -count=1 ./test/released

test: test-tools lint image build/guest build/memcached build/rsyslog build/aiosmtpd build/swtpm build/exporter build/versitygw build/release-1
	CGO_ENABLED=1 go test -race -timeout 20m $(RACE_TESTS)
	CGO_ENABLED=1 go test -race -short ./test/sim
	go test ./test/sim
	go test ./datapath/engine -run 'TestTheUpgrade|TestKeepFormat'
	go test ./controller/front/iscsi ./controller/front/memcached -run Allocate
	go test -count=1 -p 1 -parallel 2 -timeout 40m $(SYSTEM_TESTS)

test-tools:
	@$(DEBIAN) install $(TEST_TOOLS)

# vet sees the files that golangci-lint's build tags leave out. gofmt is among golangci-lint's checks.
lint: lint-go lint-scripts
	go vet ./...

lint-go: $(LINT)
	@$(DEBIAN) install $(CGO_TOOLS)
	CGO_ENABLED=1 $(LINT) run

lint-scripts: $(SCRIPT_LINT)/installed
	$(SCRIPT_LINT)/node_modules/.bin/biome ci --colors=off --error-on-warnings --config-path ui/lint ui/static/*.js test/web/*.js
	$(SCRIPT_LINT)/node_modules/.bin/tsc --checkJs --project ui/lint

soak: image build/swtpm
	@$(DEBIAN) install $(QEMU_TOOLS)
	go test ./test/sim -run TestSoak -timeout 0 -v -args -cuts=100000
	go test ./datapath/engine -run TestTheUpgrade -timeout 0 -args -upgrade-seeds=10
	CI=true go test ./test/firmware -count=1 -run TestAnEncryptedArray -timeout 1h -args -soak

# Go fuzzes one target at a time.
fuzz:
	@set -e; for package in $$(go list ./...); do \
		tests=$$(go test -list '^Fuzz' $$package) || { echo "$$tests"; exit 1; }; \
		for target in $$(echo "$$tests" | grep '^Fuzz'); do \
			echo "==> $$package $$target"; \
			go test $$package -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZ_TIME) -fuzzminimizetime 5s; \
		done; \
	done

bench: image build/tgt build/memcached
	@$(DEBIAN) install $(CGO_TOOLS) $(QEMU_TOOLS)
	CGO_ENABLED=1 go run -tags libiscsi ./test/bench $(ARGS)

clean:
	rm -rf bin build dist

build/kernel:
	@$(DEBIAN) kernel $@

build/loader:
	@$(DEBIAN) unpack $@ grub-common grub-pc-bin grub-efi-amd64-bin

# It is unpacked again when the list changes.
build/guest: $(if $(shell for p in $(GUEST_PACKAGES); do grep -qs "^$$p[:	]" build/guest/packages || echo $$p; done),stale)
	@$(DEBIAN) root $@ $(GUEST_PACKAGES)

# The release's own program and image, which trusts a key made for the tests. The folder appears only when it is whole.
build/release-1: | build/kernel build/loader
	@git cat-file -e $(RELEASE_1) 2>/dev/null || { \
		echo "The upgrade tests build commit $(RELEASE_1), which is not here. They need a Git clone with its history: try 'git fetch --unshallow'." >&2; exit 1; }
	rm -rf $@.tmp && mkdir -p $@.tmp/source
	git archive $(RELEASE_1) | tar -x -C $@.tmp/source
	cd $@.tmp/source && CGO_ENABLED=0 go build -buildvcs=false -trimpath -ldflags=-s -o ../basalt ./appliance/basalt
	$@.tmp/basalt bundle keygen $@.tmp/test.key
	cd $@.tmp/source && go run -trimpath ./image --init ../basalt --kernel ../../kernel --grub ../../loader --out .. --key ../test.key
	rm -rf $@.tmp/source && mv $@.tmp $@

build/tgt:
	@$(DEBIAN) unpack $@ tgt

build/memcached:
	@$(DEBIAN) unpack $@ memcached

build/rsyslog:
	@$(DEBIAN) unpack $@ rsyslog rsyslog-openssl

build/aiosmtpd:
	@$(DEBIAN) unpack $@ python3-aiosmtpd python3-public python3-attr

build/swtpm:
	@$(DEBIAN) unpack $@ swtpm swtpm-libs

build/exporter:
	GOBIN=$(abspath $@.tmp) go install github.com/prometheus/memcached_exporter/cmd/memcached_exporter@$(EXPORTER_VERSION)
	mv $@.tmp $@

build/versitygw:
	GOBIN=$(abspath $@.tmp) go install github.com/versity/versitygw/cmd/versitygw@$(VERSITYGW_VERSION)
	mv $@.tmp $@

# Only the linters need Node.js. Debian's npm brings it, unless the machine has one.
$(SCRIPT_LINT)/installed: ui/lint/package.json ui/lint/package-lock.json
	@command -v npm >/dev/null || $(DEBIAN) install npm
	mkdir -p $(@D) && cp $^ $(@D)
	cd $(@D) && npm ci --ignore-scripts --no-audit --no-fund
	touch $@

$(LINT):
	@echo "==> Building golangci-lint $(LINT_VERSION) into $(@D)"
	GOBIN=$(abspath $(@D)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
