#!/bin/sh
# Formats and lints the protobuf definitions, and writes their Go code.
# Arguments go to buf: `--path iwf/v1/link.proto` limits it to one file.
set -eu
cd "$(dirname "$0")"
bin=$(cd .. && pwd)/bin

for tool in github.com/bufbuild/buf/cmd/buf \
	google.golang.org/protobuf/cmd/protoc-gen-go \
	google.golang.org/grpc/cmd/protoc-gen-go-grpc; do
	[ -x "$bin/${tool##*/}" ] || GOBIN=$bin go -C ../tools install "$tool"
done

PATH=$bin:$PATH
buf format --write "$@"
buf lint "$@"
buf generate "$@"
