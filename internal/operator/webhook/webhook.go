// Package webhook posts an emergency that no peer has accepted to an HTTP
// endpoint, as JSON. It is an iwf.Sink, so the core does the queueing and retrying.
package webhook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Name is that of the sink, in the register, the queues and the metrics.
const Name = "webhook"

// timeout bounds one attempt, well within the time between two.
const timeout = 10 * time.Second

// Sink is one webhook. It holds no connection between emergencies, so it needs no closing.
type Sink struct {
	address *url.URL
	// hidden says that the address, host and all, must stay out of errors.
	hidden bool
	token  string
	// transport is used without a client, so no redirect can take a position elsewhere.
	transport http.RoundTripper
}

// New reads the secrets and certificates, and sends nothing. An error starts with the key at fault.
func New(c Config) (*Sink, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	address, err := c.address()
	if err != nil {
		return nil, err
	}
	token, err := c.Token.Value()
	if err != nil {
		return nil, fmt.Errorf("token.%w", err)
	}
	if strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }) {
		return nil, errors.New("token: must be one line of ASCII")
	}
	keys, err := tlsconf.Load(c.TLS)
	if err != nil {
		return nil, fmt.Errorf("tls.%w", err)
	}
	return &Sink{
		address: address, hidden: !c.SecretURL.IsZero(), token: token,
		transport: &http.Transport{TLSClientConfig: keys.Client(address.Hostname()), DisableKeepAlives: true},
	}, nil
}

// Deliver implements iwf.Sink. Only a status of 2xx counts as accepted.
func (s *Sink) Deliver(ctx context.Context, batch []iwf.Notification) error {
	for _, n := range batch {
		if err := s.post(ctx, messageOf(n)); err != nil {
			return err
		}
	}
	return nil
}

func (s *Sink) post(ctx context.Context, m message) error {
	body, err := json.Marshal(m)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.address.String(), bytes.NewReader(body))
	if err != nil {
		return errors.New("the URL cannot be used")
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "tetra-iwf")
	if user := s.address.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	} else if s.token != "" {
		request.Header.Set("Authorization", "Bearer "+s.token)
	}
	response, err := s.transport.RoundTrip(request)
	if err != nil {
		return s.withoutSecrets(err)
	}
	defer response.Body.Close()
	// The answer's own words may repeat the URL, so only its code is passed on.
	switch code := response.StatusCode; code / 100 {
	case 2:
		return nil
	case 3:
		return fmt.Errorf("it answered %d, and redirects are not followed: give the final URL", code)
	default:
		return fmt.Errorf("it answered %d %s", code, http.StatusText(code))
	}
}

// withoutSecrets cleans a failure to connect, which names the host, or to read an
// answer that is not HTTP, which quotes it and so may quote the request.
func (s *Sink) withoutSecrets(err error) error {
	text, _, _ := strings.Cut(err.Error(), ` "`)
	if s.hidden {
		text = strings.ReplaceAll(text, s.address.Hostname(), "HOST")
	}
	return errors.New(text)
}
