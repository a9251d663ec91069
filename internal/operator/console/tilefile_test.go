package console

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"google.golang.org/protobuf/encoding/protowire"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const typePNG = 2

// archiveOf returns a PMTiles file that has one tile everywhere, from zoom 0 to 12.
func archiveOf(tileType byte, tile []byte, metadata string) []byte {
	var root []byte
	for _, n := range []uint64{1, 0, (1<<26 - 1) / 3, uint64(len(tile)), 1} {
		root = binary.AppendUvarint(root, n)
	}
	file, offset := []byte("PMTiles\x03"), uint64(tileHeaderSize)
	for _, length := range []int{len(root), len(metadata), 0, len(tile)} {
		file = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(file, offset), uint64(length))
		offset += uint64(length)
	}
	return slices.Concat(file, make([]byte, 24), []byte{1, 1, 1, tileType, 0, 12}, make([]byte, 25), root, []byte(metadata), tile)
}

func plainTile(c color.RGBA) []byte {
	picture, file := image.NewRGBA(image.Rect(0, 0, 256, 256)), new(bytes.Buffer)
	draw.Draw(picture, picture.Rect, image.NewUniform(c), image.Point{}, draw.Src)
	_ = png.Encode(file, picture) // a buffer takes all
	return file.Bytes()
}

// roadTile returns a vector tile with lines from west to east, which have one property and a name.
func roadTile(layer, key, value string) []byte {
	field := func(number protowire.Number, content []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), content)
	}
	var features []byte
	for y := range byte(64) {
		// The extent is 64: move to (0, y), and draw 64 to the east.
		features = append(features, field(2, slices.Concat(field(2, []byte{0, 0, 1, 1}), []byte{0x18, 2}, field(4, []byte{9, 0, 2 * y, 10, 0x80, 1, 0})))...)
	}
	return field(3, slices.Concat([]byte{0x78, 2, 0x28, 64}, field(1, []byte(layer)), features,
		field(3, []byte(key)), field(3, []byte("name")), field(4, field(1, []byte(value))), field(4, field(1, []byte("High Street")))))
}

// replace puts a file in place at once, as the manual says to.
func replace(t testing.TB, path string, data []byte) {
	testenv.Must(t, os.WriteFile(path+".new", data, 0o600))
	testenv.Must(t, os.Rename(path+".new", path))
}

// hasTile waits until a tile of the live map has a pixel of a colour, given as rrggbb.
func (p page) hasTile(colour string) {
	p.t.Helper()
	p.await(fmt.Sprintf(`[...document.querySelectorAll("#map canvas.leaflet-tile-loaded")].some((tile) => {
		const pen = new OffscreenCanvas(256, 256).getContext("2d");
		pen.drawImage(tile, 0, 0, 256, 256);
		return new Uint32Array(pen.getImageData(0, 0, 256, 256).data.buffer).includes(0xff%s);
	})`, colour[4:]+colour[2:4]+colour[:2]))
}

// The colours of a street, a main road and a motorway.
const street, mainRoad, motorway = "34455a", "46596f", "5d6b7a"

func streetMap(browser context.Context, t *testing.T) {
	path := filepath.Join(t.TempDir(), "map.pmtiles")
	replace(t, path, archiveOf(typePNG, plainTile(color.RGBA{0x11, 0x22, 0x33, 0xff}), `{"attribution": "<b id=injected>© Surveyors</b>"}`))
	r := newRig(t, Config{TileFile: path}, auth.Viewer)
	r.add(2001, idmap.HomeTETRA, "Engine 7")
	r.report(2001, fixAt(centre, 0, iwf.ReasonInterval))
	p := openPage(browser, t, r.URL)
	p.fill("#token", tokenOf(auth.Viewer)+kb.Enter)
	p.paints("tetra")
	p.hasTile("112233")
	p.sees("#attribution", "© Surveyors")
	p.lacks("#injected")

	// The page comes upon each new file when it next needs a tile, and starts again with it.
	replace(t, path, []byte("<html>Not found</html>"))
	r.report(2001, fixAt(geo.Point{Lat: 30, Lon: 20}, 0, iwf.ReasonInterval))
	p.sees("#attribution", "map.pmtiles is a web page")
	p.review("bad-map")
	for i, schema := range []struct{ layer, key, value, colour string }{
		{"roads", "kind", "minor_road", street},
		{"transportation", "class", "motorway", motorway},
		{"streets", "kind", "primary", mainRoad},
		{"our_own_survey", "surface", "tarmac", mainRoad},
	} {
		evaluate[bool](p, `document.querySelectorAll("#map canvas.leaflet-tile").forEach((tile) => tile.remove()); true`)
		replace(t, path, archiveOf(typeMVT, roadTile(schema.layer, schema.key, schema.value), `{"vector_layers": [{"id": "`+schema.layer+`"}]}`))
		r.report(2001, fixAt(geo.Point{Lat: float64(i), Lon: 20}, 0, iwf.ReasonInterval))
		p.hasTile(schema.colour)
	}
}

// TestTileFilesOfOthers draws the middle of each file in a folder, at its closest zoom.
func TestTileFilesOfOthers(t *testing.T) {
	folder := os.Getenv("IWF_TEST_PMTILES")
	if folder == "" {
		t.Skip("IWF_TEST_PMTILES does not name a folder of PMTiles files")
	}
	files := testenv.Value(filepath.Glob(filepath.Join(folder, "*.pmtiles")))
	if len(files) == 0 {
		t.Fatal(folder + " has no *.pmtiles")
	}
	browser := startBrowser(t)
	for _, path := range files {
		t.Run(filepath.Base(path), func(t *testing.T) {
			config := Config{TileFile: path}
			t.Log(testenv.Value(config.CheckTileFile()))
			r := newRig(t, config)
			r.add(2001, idmap.HomeTETRA, "Engine 7")
			r.report(2001, fixAt(middleOf(t, path), 0, iwf.ReasonInterval))
			p := openPage(browser, t, r.URL)
			p.paints("tetra")
			p.await(`document.querySelector("#map canvas.leaflet-tile-loaded") && !document.querySelector("#map .leaflet-tile:not(.leaflet-tile-loaded)")`)
			p.await(`[...document.querySelectorAll("#map canvas.leaflet-tile-loaded")].some((tile) => {
				const pen = new OffscreenCanvas(256, 256).getContext("2d");
				pen.drawImage(tile, 0, 0, 256, 256);
				return pen.getImageData(0, 0, 256, 256).data.some(Boolean);
			})`)
			p.lacks("#attribution .warning")
			p.review(filepath.Base(path))
		})
	}
}

// middleOf returns the middle of a file's bounds.
func middleOf(t testing.TB, path string) geo.Point {
	f := testenv.Value(openTileFile(path))
	defer f.Close()
	var bounds struct{ West, South, East, North int32 }
	testenv.Value(f.Seek(102, 0))
	testenv.Must(t, binary.Read(f, binary.LittleEndian, &bounds))
	return geo.Point{Lat: (float64(bounds.South) + float64(bounds.North)) / 2e7, Lon: (float64(bounds.West) + float64(bounds.East)) / 2e7}
}

func TestWhatIsNoTileFileIsNamed(t *testing.T) {
	good := archiveOf(typePNG, []byte("a tile"), "{}")
	with := func(at int, value byte) string {
		return string(good[:at]) + string([]byte{value}) + string(good[at+1:])
	}
	dir := t.TempDir()
	for want, content := range map[string]string{
		"PNG tiles, zoom 0 to 12": string(good),
		"is empty":                "",
		"is not a PMTiles file":   "\x89PNG",
		"pmtiles convert":         "SQLite format 3\x00",
		"raw data":                "\x00\x00\x00\x0d\x0a\x09OSMHeader",
		"is a web page":           "<!doctype html>",
		"version 2,":              "PM\x02\x00",
		"version 4,":              with(7, 4),
		"within its header":       string(good[:100]),
		"cut short: it has 142":   string(good[:len(good)-1]),
		"(MLT)":                   with(99, typeMLT),
		"of type 0":               with(99, 0),
		"Brotli":                  with(98, 3),
		"holds no tiles":          with(64, 0),
		"damaged directory":       with(97, compressionGzip),
	} {
		config := Config{TileFile: filepath.Join(dir, "map")}
		replace(t, config.TileFile, []byte(content))
		if got := fmt.Sprint(config.CheckTileFile()); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	for path, want := range map[string]string{dir: "is a folder", dir + "/none": "no such file"} {
		if _, err := (Config{TileFile: path}).CheckTileFile(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnAcceptedTileHeaderPointsWithinItsFile(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		file := archiveOf(typePNG, []byte("a tile"), "{}")
		for range rapid.IntRange(1, 9).Draw(t, "changes") {
			file[rapid.IntRange(7, 101).Draw(t, "at")] = rapid.SampledFrom([]byte{0, 1, 5, 0x7f, 0xff}).Draw(t, "value")
		}
		h, err := readTileHeader(file[:tileHeaderSize], uint64(len(file)))
		if err != nil {
			return
		}
		for _, s := range []section{h.Root, h.Metadata, h.Leaves, h.Tiles} {
			if float64(s.Offset)+float64(s.Length) > float64(len(file)) {
				t.Errorf("%+v is beyond %d bytes", s, len(file))
			}
		}
	})
}

func TestTileFileIsServedByRangesToViewers(t *testing.T) {
	path := filepath.Join(t.TempDir(), "map.pmtiles")
	replace(t, path, archiveOf(typePNG, []byte("a tile"), "{}"))
	r := newRig(t, Config{TileFile: path}, roles...)
	for role, want := range map[auth.Role]int{"": http.StatusUnauthorized, auth.Connector: http.StatusForbidden, auth.Viewer: http.StatusPartialContent} {
		request := r.request(role, "", "")
		request.Method, request.URL.Path = http.MethodGet, "/map.pmtiles"
		request.Header.Set("Range", "bytes=-6")
		if got := r.do(request); got.status != want || (got.body == "a tile") != (role == auth.Viewer) {
			t.Errorf("%q: status %d, %q", role, got.status, got.body)
		}
	}
}
