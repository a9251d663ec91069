#!/bin/sh
# Prints the licence and notices of everything that the binary embeds. It fails
# if a module has no licence.
set -eu
cd "$(dirname "$0")/.."

part() {
	printf '\n========================================================================\n%s\n' "$1"
	printf '========================================================================\n\n'
	cat "$2"
}

echo "The iwf binary contains the following software, under these terms."
part "Go standard library, $(go env GOVERSION)" "$(go env GOROOT)/LICENSE"
for file in internal/operator/console/web/lib/*.LICENSE; do
	name=$(basename "$file" .LICENSE)
	part "$name $(sed -n "s|.*\"$name\": \"\(.*\)\".*|\1|p" internal/operator/console/package.json)" "$file"
done

# A package may carry terms of its own, so each folder up to its module's root is searched.
packages=$(CGO_ENABLED=0 GOOS=linux go list -deps \
	-f '{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}}|{{.Dir}}|{{$.Dir}}{{end}}{{end}}' ./cmd/iwf)
files=$(echo "$packages" | while IFS='|' read -r module root dir; do
	if [ -z "$(find "$root" -maxdepth 1 -iname 'licen[cs]e*' -o -maxdepth 1 -iname 'copying*')" ]; then
		echo "$0: $module has no licence file" >&2
		exit 1
	fi
	while [ "${#dir}" -ge "${#root}" ]; do
		find "$dir" -maxdepth 1 -type f ! -name '*.go' \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' -o -name 'edl-v10' \) |
			while read -r file; do echo "$module${file#"$root"}|$file"; done
		dir=$(dirname "$dir")
	done
done)
echo "$files" | LC_ALL=C sort -u | while IFS='|' read -r title file; do
	part "$title" "$file"
done
