package console

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// tileHeader starts a PMTiles file of version 3. The browser reads all the rest, by ranges.
type tileHeader struct {
	Magic                                [7]byte
	Version                              uint8
	Root, Metadata, Leaves, Tiles        section
	Addressed, Entries, Contents         uint64
	Clustered                            uint8
	InternalCompression, TileCompression uint8
	TileType                             uint8
	MinZoom, MaxZoom                     uint8
}

type section struct{ Offset, Length uint64 }

const (
	tileHeaderSize = 127
	// maxRoot is the format's limit on the root directory, and maxRootRead far more than one unpacks to.
	maxRoot     = 16 << 10
	maxRootRead = 16 << 20

	compressionGzip = 2
	typeMVT         = 1
	typeAVIF        = 5
	typeMLT         = 6
)

// lookalikes are what people mistake for a PMTiles file, by their first bytes.
var lookalikes = []struct{ start, problem string }{
	{"SQLite format 3", "is an MBTiles or other SQLite file: `pmtiles convert` makes a PMTiles file of one"},
	{"PM\x01\x00", "is PMTiles version 1, and only version 3 is read"},
	{"PM\x02\x00", "is PMTiles version 2, and only version 3 is read"},
	{"\x1f\x8b", "is packed with gzip: unpack it"},
	{"PK\x03\x04", "is a ZIP archive: unpack it"},
	{"version https://git-lfs", "is a Git LFS pointer, and not the file that it stands for"},
	{"<", "is a web page or XML, and not a PMTiles file: the download may have failed"},
}

func readTileHeader(start []byte, size uint64) (h tileHeader, err error) {
	for _, other := range lookalikes {
		if bytes.HasPrefix(start, []byte(other.start)) {
			return h, errors.New(other.problem)
		}
	}
	switch {
	case len(start) == 0:
		return h, errors.New("is empty")
	case bytes.Contains(start, []byte("OSMHeader")):
		return h, errors.New("is OpenStreetMap's raw data: tiles must first be made from it")
	case !bytes.HasPrefix(start, []byte("PMTiles")):
		return h, errors.New("is not a PMTiles file")
	case len(start) < tileHeaderSize:
		return h, errors.New("is cut short within its header")
	}
	if _, err := binary.Decode(start, binary.LittleEndian, &h); err != nil {
		return h, err
	}
	return h, h.check(size)
}

func (h tileHeader) check(size uint64) error {
	switch {
	case h.Version != 3:
		return fmt.Errorf("is PMTiles version %d, and only version 3 is read", h.Version)
	case h.TileType == typeMLT:
		return errors.New("holds MapLibre tiles (MLT), and the console draws MVT, PNG, JPEG, WebP and AVIF")
	case h.TileType < typeMVT || h.TileType > typeAVIF:
		return fmt.Errorf("holds tiles of type %d, and the console draws MVT, PNG, JPEG, WebP and AVIF", h.TileType)
	case h.InternalCompression > compressionGzip || h.TileCompression > compressionGzip:
		return errors.New("is compressed with Brotli or Zstandard, and the console reads only gzip")
	case h.Tiles.Length == 0:
		return errors.New("holds no tiles")
	case h.Root.Length == 0 || h.Root.Length > maxRoot || h.MinZoom > h.MaxZoom:
		return errors.New("has a damaged header")
	}
	for _, s := range []section{h.Root, h.Metadata, h.Leaves, h.Tiles} {
		if s.Offset > size || s.Length > size-s.Offset {
			return fmt.Errorf("is cut short: it has %d bytes, and its header needs %.0f", size, float64(s.Offset)+float64(s.Length))
		}
	}
	return nil
}

// tileFile is an open PMTiles file with a good header.
type tileFile struct {
	*os.File
	header tileHeader
	// etag comes from the start of the file, and not its date, so that it is the same on every node.
	etag string
}

func openTileFile(path string) (*tileFile, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is a folder or a device, and not a PMTiles file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	f := &tileFile{File: file}
	start, err := io.ReadAll(io.LimitReader(file, maxRoot))
	if err == nil {
		f.header, err = readTileHeader(start[:min(len(start), tileHeaderSize)], uint64(info.Size()))
	}
	if err != nil {
		_ = file.Close() // it was only read
		return nil, fmt.Errorf("%s %w", path, err)
	}
	f.etag = fmt.Sprintf(`"%.12x"`, sha256.Sum256(start))
	return f, nil
}

// CheckTileFile says what tile_file holds. An error starts with that key.
func (c Config) CheckTileFile() (string, error) {
	f, err := openTileFile(c.TileFile)
	if err != nil {
		return "", fmt.Errorf("tile_file: %w", err)
	}
	defer f.Close()
	h := f.header
	if h.InternalCompression == compressionGzip {
		root, err := gzip.NewReader(io.NewSectionReader(f, int64(h.Root.Offset), int64(h.Root.Length)))
		if err == nil {
			_, err = io.Copy(io.Discard, io.LimitReader(root, maxRootRead))
		}
		if err != nil {
			return "", fmt.Errorf("tile_file: %s has a damaged directory: %w", c.TileFile, err)
		}
	}
	kind := []string{"vector", "PNG", "JPEG", "WebP", "AVIF"}[h.TileType-typeMVT]
	return fmt.Sprintf("%s: %s tiles, zoom %d to %d", c.TileFile, kind, h.MinZoom, h.MaxZoom), nil
}

// serveTileFile opens the file for each request, so that it can be replaced while the gateway runs.
func (c *console) serveTileFile(w http.ResponseWriter, r *http.Request) error {
	if c.Config.TileFile == "" {
		return status.Error(codes.NotFound, "http.tile_file names no street map")
	}
	f, err := openTileFile(c.Config.TileFile)
	if err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	defer f.Close()
	w.Header().Set("Content-Type", "application/vnd.pmtiles")
	w.Header().Set("ETag", f.etag)
	http.ServeContent(w, r, "", time.Time{}, f.File)
	return nil
}
