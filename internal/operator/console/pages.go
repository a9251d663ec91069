package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"
)

//go:embed web
var web embed.FS

// mediaTypes does not rest on the host's own table, as browsers refuse a module of the wrong type.
var mediaTypes = map[string]string{
	".html":    "text/html; charset=utf-8",
	".css":     "text/css; charset=utf-8",
	".js":      "text/javascript; charset=utf-8",
	".json":    "application/json",
	".svg":     "image/svg+xml",
	".LICENSE": "text/plain; charset=utf-8",
}

// pages has the etag of each embedded file.
type pages map[string]string

func newPages() (pages, error) {
	p := pages{}
	return p, fs.WalkDir(web, "web", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := web.ReadFile(name)
		sum := sha256.Sum256(data)
		p[name] = fmt.Sprintf(`"%x"`, sum[:12])
		return err
	})
}

func (p pages) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	name := "web" + r.URL.Path
	if strings.HasSuffix(name, "/") {
		name += "index.html"
	}
	data, err := web.ReadFile(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", mediaTypes[path.Ext(name)])
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", p[name])
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(data))
}
