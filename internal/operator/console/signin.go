package console

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
)

// signInRequest has what any step of signing in at the provider needs.
type signInRequest struct {
	auth.Attempt
	AskAgain     bool   `json:"askAgain"`
	Code         string `json:"code"`
	RefreshToken string `json:"refreshToken"`
}

// handleSignIn adds the routes that need no credentials, because they lead to some.
func (c *console) handleSignIn() {
	c.mux.HandleFunc("POST /api/SignInMethods", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, map[string]bool{"provider": c.Guard.HasProvider()})
	})
	c.mux.Handle("POST /api/StartSignIn", signInStep(func(r *http.Request, in signInRequest) (auth.Attempt, error) {
		return c.Guard.StartSignIn(r.Context(), in.RedirectURI, in.AskAgain)
	}))
	c.mux.Handle("POST /api/FinishSignIn", signInStep(func(r *http.Request, in signInRequest) (auth.Grant, error) {
		return c.Guard.FinishSignIn(r.Context(), r.RemoteAddr, in.Attempt, in.Code)
	}))
	c.mux.Handle("POST /api/RenewSignIn", signInStep(func(r *http.Request, in signInRequest) (auth.Grant, error) {
		return c.Guard.RenewSignIn(r.Context(), r.RemoteAddr, in.RedirectURI, in.RefreshToken)
	}))
}

func signInStep[Out auth.Attempt | auth.Grant](step func(*http.Request, signInRequest) (Out, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		in, err := readSignIn(w, r)
		if err != nil {
			writeError(w, err)
			return
		}
		out, err := step(r, in)
		if err != nil {
			writeError(w, err)
			return
		}
		writeJSON(w, http.StatusOK, out)
	}
}

func readSignIn(w http.ResponseWriter, r *http.Request) (in signInRequest, err error) {
	body, err := readBody(w, r, maxMessage, messageTimeout)
	if err != nil {
		return in, err
	}
	if err := json.Unmarshal(body, &in); err != nil {
		return in, status.Errorf(codes.InvalidArgument, "the request cannot be read: %v", err)
	}
	// Only the page knows the scheme and path that a proxy gives it. The provider checks those.
	back, err := url.Parse(in.RedirectURI)
	if err != nil || !strings.EqualFold(back.Hostname(), (&url.URL{Host: r.Host}).Hostname()) {
		return in, status.Errorf(codes.InvalidArgument, "redirectUri must lead back to %s: a proxy must pass the Host header on", r.Host)
	}
	return in, nil
}
