package telemetry

import (
	"fmt"
	"net/http"
)

// Live is the handler of /healthz: the process answers.
func Live() http.Handler { return Ready(func() error { return nil }) }

// Ready returns the handler of /readyz, which answers 503 while check fails.
// Anyone may read the error, so it should name no address.
func Ready(check func() error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
}
