#!/bin/sh
# Builds a static Linux binary and a .deb for each architecture, in dist/.
#
#   deploy/build.sh [amd64] [arm64]
#
# VERSION overrides what git says, and DIST the folder.
set -eu
umask 022
cd "$(dirname "$0")/.."
[ $# -gt 0 ] || set -- amd64 arm64
dist=${DIST:-dist}

if [ -z "${VERSION:-}" ]; then
	VERSION=$(git describe --tags --match 'v[0-9]*' 2>/dev/null ||
		TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M --format='0~git%cd.%h') ||
		{ echo "$0: outside a git checkout, set VERSION" >&2 && exit 1; }
fi
version=${VERSION#v}
# With one date on every file, the same commit gives the same package.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

mkdir -p "$dist"
deploy/notices.sh >"$dist/THIRD-PARTY-NOTICES"
cp LICENSE NOTICE "$dist"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

for arch; do
	binary=$dist/iwf-linux-$arch
	CGO_ENABLED=0 GOOS=linux GOARCH=$arch go build -trimpath -ldflags "-s -w -X main.release=$version" -o "$binary" ./cmd/iwf

	root=$work/$arch
	doc=$root/usr/share/doc/tetra-iwf
	install -D -m 755 "$binary" "$root/usr/bin/iwf"
	install -D -m 644 deploy/debian/iwf.yaml "$root/etc/iwf/iwf.yaml"
	install -D -m 644 deploy/debian/iwf.service "$root/lib/systemd/system/iwf.service"
	install -D -m 644 -t "$doc" "$dist/THIRD-PARTY-NOTICES" docs/*
	cat NOTICE LICENSE >"$doc/copyright"
	size=$(du -sk --apparent-size "$root" | cut -f1)

	install -D -m 755 -t "$root/DEBIAN" deploy/debian/postinst deploy/debian/prerm deploy/debian/postrm
	echo /etc/iwf/iwf.yaml >"$root/DEBIAN/conffiles"
	sed "s/@VERSION@/$version/; s/@ARCH@/$arch/; s/@SIZE@/$size/" deploy/debian/control >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$dist/tetra-iwf_${version}_$arch.deb"
done
(cd "$dist" && sha256sum -- iwf-linux-* ./*.deb >SHA256SUMS)
