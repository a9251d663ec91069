#!/bin/sh
# Copies the browser libraries from node_modules to web/lib, which is committed so
# that the Go build needs no Node.js. With --check it only compares them.
# The folder is not called vendor, because Go leaves those out of a module.
set -eu
cd "$(dirname "$0")"
mode=${1:-}
take() {
	if [ "$mode" = --check ]; then
		cmp "node_modules/$1" "web/lib/$2"
	else
		cp "node_modules/$1" "web/lib/$2"
	fi
}
take leaflet/dist/leaflet.js leaflet.js
take leaflet/dist/leaflet.css leaflet.css
take leaflet/LICENSE leaflet.LICENSE
take topojson-client/dist/topojson-client.min.js topojson-client.js
take topojson-client/LICENSE topojson-client.LICENSE
take world-atlas/countries-50m.json world-atlas.json
take world-atlas/LICENSE world-atlas.LICENSE
take pmtiles/dist/pmtiles.js pmtiles.js
take protomaps-leaflet/dist/protomaps-leaflet.js protomaps-leaflet.js
# Those two bundle other packages. npm has pmtiles and @protomaps/basemaps without their
# licences, so those in web/lib are from their repositories.
for part in protomaps-leaflet color2k fflate pbf potpack quickselect rbush; do
	take "$part/LICENSE" "$part.LICENSE"
done
take @mapbox/point-geometry/LICENSE mapbox-point-geometry.LICENSE
take @mapbox/vector-tile/LICENSE.txt mapbox-vector-tile.LICENSE
