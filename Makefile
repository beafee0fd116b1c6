# Linters and generators are pinned in tools/ and built by the go command.
LINT := go tool -modfile=tools/go.mod golangci-lint
BUF := go tool -modfile=tools/buf.mod buf

FUZZTIME ?= 10s
BENCH ?= .

# The race detector slows a test tenfold, so it runs where goroutines share memory.
CONCURRENT := ./stream/... $(addprefix ./internal/,app/ops app/service input/archive input/download input/feed/... input/files output/notify probe/agent protocol/bgpsession)

export CGO_ENABLED := 0

# Tests that run needle as a process use this build.
export NEEDLE_TEST_BINARY := $(CURDIR)/bin/needle

.PHONY: build dist setup packages services demo test lint generate fuzz bench faults lab eval release-set

build:
	go build -o bin/needle ./cmd/needle

# Archives and Debian packages, in dist/. VERSION and PLATFORMS override the
# defaults in packaging/dist.
dist: build
	packaging/dist bin/needle

# Fetches the embedded ClickHouse engine, once.
setup: build
	bin/needle setup

demo: setup
	bin/needle demo

# Installs the routers, the browser and the other programs that the tests run.
packages:
	tools/install-test-deps

# Fetches Kafka too.
services: packages build
	go run ./internal/testenv/kafkatest/fetch

# The downloads overlap with compiling. Lint has vetted the tests already, and
# the longest of them start first.
test:
	$(MAKE) -j 3 services setup lint
	go test -vet off -timeout 15m ./test/system ./...
	CGO_ENABLED=1 go test -vet off -race -timeout 15m $(CONCURRENT)

lint: build
	go vet ./...
	$(LINT) run

generate:
	$(BUF) generate
	go run ./deploy/grafana/generate deploy/grafana/dashboards

# Runs every fuzz target in turn, for FUZZTIME each.
fuzz:
	tools/fuzz $(FUZZTIME)

# Kills, freezes and cuts off parts of a system on Kafka. NEEDLE_TEST_SEED picks
# the order and the moments.
faults: setup services
	NEEDLE_TEST_LONG=1 go test ./test/faults -count 1 -timeout 30m -v

# Runs needle against real routers, on one machine and on Kafka. It needs root.
lab: setup services
	CI=true NEEDLE_TEST_LONG=1 go test ./test/lab -count 1 -timeout 30m -v

# BENCH picks benchmarks by name; BENCH_RUNS sets the runs behind each median.
bench: setup services
	go test ./test/bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 0 -v

# Measures detection on real data, and fails if a figure misses its target.
eval:
	CI=true NEEDLE_TEST_LONG=1 go test ./test/eval ./test/console -p 1 -count 1 -timeout 30m -v

# Saves what COMMIT stores and offers, in test/release/testdata. From then on,
# the tests hold every change to it. Run it once for each release.
release-set: setup
	@test -n "$(COMMIT)" || { echo "name the released commit: make release-set COMMIT=..." >&2; exit 2; }
	name=$$(git rev-parse --short=7 "$(COMMIT)^{commit}") && dir=$$(mktemp -d) && trap 'rm -rf "$$dir"' EXIT && \
		git archive $$name | tar -x -C "$$dir" && go build -C "$$dir" -o bin/needle ./cmd/needle && \
		go test ./test/release -run '^TestWriteSet$$' -count 1 -v -release.source "$$dir" -release.name $$name
