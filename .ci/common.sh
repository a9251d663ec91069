# What the scripts in this folder share. They run from the top of the checkout.

# All but the tests use a release's flags, so that each dependency is compiled once for them all.
release_flags() {
	GOFLAGS="$(go env GOFLAGS) -trimpath"
	export CGO_ENABLED=0 GOFLAGS
}

# install_tool builds a tool into bin/, at the version in tools/go.mod.
install_tool() { GOGC=400 GOBIN=$PWD/bin go -C tools install -ldflags=-w "$1"; }

# buf is at the version in tools/go.mod too, but from npm, because that needs no compiling.
buf() { npx --yes "@bufbuild/buf@$(go -C tools list -m -f '{{slice .Version 1}}' github.com/bufbuild/buf)" "$@"; }

lint_go() (
	release_flags
	export GOGC=400 # it spares the compiler and the linter much of their time
	go mod tidy -diff
	install_tool github.com/golangci/golangci-lint/v2/cmd/golangci-lint
	bin/golangci-lint run --allow-serial-runners
)

lint_console_and_protobuf() (
	buf lint api
	buf format --diff --exit-code api
	cd internal/operator/console
	npm ci --no-audit --no-fund
	npm run check
)
