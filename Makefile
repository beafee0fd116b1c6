# Linters and generators are pinned in tools/ and built by the go command.
LINT := go tool -modfile=tools/go.mod golangci-lint
BUF := go tool -modfile=tools/buf.mod buf

FUZZTIME ?= 10s

.PHONY: build setup demo test lint generate fuzz bench

build:
	CGO_ENABLED=0 go build -trimpath -o bin/needle ./cmd/needle

# Fetches the embedded ClickHouse engine, once.
setup: build
	bin/needle setup

demo: setup
	bin/needle demo

test: setup lint
	tools/install-test-deps
	CGO_ENABLED=1 go test -race -timeout 15m ./...

lint:
	go vet ./...
	$(LINT) run

generate:
	$(BUF) generate

# Runs every fuzz target in turn, for FUZZTIME each.
fuzz:
	tools/fuzz $(FUZZTIME)

bench: build
	go run ./internal/bench
