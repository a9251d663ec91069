#!/bin/sh
# Checks the three ways in which people get the gateway: the .deb, a build from a
# clone, and lip as a library. It installs the package and purges it again, so it
# needs root or sudo. The clone is of HEAD, without uncommitted changes.
set -eu
cd "$(dirname "$0")/.."
checkout=$PWD
as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

if dpkg -s tetra-iwf >/dev/null 2>&1; then
	echo "$0: tetra-iwf is installed here, and this check would remove it" >&2
	exit 1
fi
work=$(mktemp -d)
trap 'rm -rf "$work"; if dpkg -s tetra-iwf >/dev/null 2>&1; then as_root dpkg --purge tetra-iwf; fi' EXIT
trap 'exit 1' INT TERM
# These are build.sh's settings. With them the three builds share one set of compiled packages.
GOFLAGS="$(go env GOFLAGS) -trimpath"
export CGO_ENABLED=0 GOFLAGS

echo "== the package"
DIST=$work/dist deploy/build.sh "$(dpkg --print-architecture)"
as_root dpkg --install "$work"/dist/*.deb
cd "$work"
if ldd /usr/bin/iwf >/dev/null 2>&1; then
	echo "$0: the binary is not static" >&2
	exit 1
fi
/usr/bin/iwf check --offline --config /etc/iwf/iwf.yaml
if command -v systemd-analyze >/dev/null; then
	systemd-analyze verify /lib/systemd/system/iwf.service
	systemd-analyze security --offline=true --threshold=20 /lib/systemd/system/iwf.service >security.txt
	tail -n 1 security.txt
else
	echo "systemd-analyze is not installed: the unit was not checked"
fi
timeout 120 /usr/bin/iwf demo --once --http 127.0.0.1:0 --admin 127.0.0.1:0
as_root dpkg --purge tetra-iwf
test ! -e /usr/bin/iwf
test ! -e /etc/iwf

echo "== a build from a clone"
git clone --quiet "file://$checkout" clone
(cd clone && go build -o ../iwf ./cmd/iwf)
timeout 120 ./iwf demo --once --http 127.0.0.1:0 --admin 127.0.0.1:0

echo "== lip in an outside module"
mkdir outside
cd outside
cat >main.go <<'GO'
package main

import (
	"fmt"
	"log"

	"github.com/tetra-iwf/tetra-iwf/lip"
)

func main() {
	pdu, err := lip.Decode([]byte{0x07, 0xC4, 0x90, 0x9E, 0x2A, 0x40, 0x59, 0x6D, 0x62, 0x00}, 76)
	if err != nil {
		log.Fatal(err)
	}
	p, located := pdu.(lip.Report).Position()
	fmt.Printf("%.4f %.4f %t\n", p.Lat, p.Lon, located)
}
GO
go mod init example.org/outside
go mod edit -require github.com/tetra-iwf/tetra-iwf@v0.0.0 -replace github.com/tetra-iwf/tetra-iwf=../clone
decoded=$(go run -mod=mod .)
echo "$decoded"
test "$decoded" = "-41.2865 174.7762 true"
