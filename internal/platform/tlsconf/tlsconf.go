// Package tlsconf turns certificate files into TLS settings that can be
// reloaded while listeners and connections stay up.
package tlsconf

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
)

// Config names PEM files.
type Config struct {
	// Cert and Key are this end's certificate chain and private key.
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
	// CA has the authorities that sign the other end's certificate. Without it
	// a client trusts the system's, and a server asks for no certificate.
	CA string `yaml:"ca"`
}

// Enabled reports whether any file is named.
func (c Config) Enabled() bool { return c != Config{} }

// Validate checks a client's settings. It reads no file.
func (c Config) Validate() error {
	switch {
	case c.Cert != "" && c.Key == "":
		return errors.New("key: needed with cert")
	case c.Cert == "" && c.Key != "":
		return errors.New("cert: needed with key")
	}
	return nil
}

// ValidateServer checks a listener's settings, which may be empty. It reads no file.
func (c Config) ValidateServer() error {
	if c.Enabled() && c.Cert == "" {
		return errors.New("cert: a listener needs a certificate of its own")
	}
	return c.Validate()
}

// Keys is what a Config's files held when they were last read.
type Keys struct{ current atomic.Pointer[material] }

type material struct {
	own         []tls.Certificate
	authorities *x509.CertPool
}

// Load reads the files. An error starts with the key of the file at fault.
func Load(c Config) (*Keys, error) {
	k := new(Keys)
	if err := k.Reload(c); err != nil {
		return nil, err
	}
	return k, nil
}

// Reload reads the files for the handshakes to come. After an error the old ones stay in use.
func (k *Keys) Reload(c Config) error {
	if err := c.Validate(); err != nil {
		return err
	}
	var m material
	if c.Cert != "" {
		chain, err := readPEM("cert", c.Cert)
		if err != nil {
			return err
		}
		key, err := readPEM("key", c.Key)
		if err != nil {
			return err
		}
		pair, err := tls.X509KeyPair(chain, key)
		if err != nil {
			return fmt.Errorf("cert: %s with %s: %w", c.Cert, c.Key, err)
		}
		m.own = []tls.Certificate{pair}
	}
	if c.CA != "" {
		authorities, err := readPEM("ca", c.CA)
		if err != nil {
			return err
		}
		m.authorities = x509.NewCertPool()
		if !m.authorities.AppendCertsFromPEM(authorities) {
			return fmt.Errorf("ca: %s holds no PEM certificate", c.CA)
		}
	}
	k.current.Store(&m)
	return nil
}

// maxFile is far more than any bundle of certificates holds.
const maxFile = 16 << 20

func readPEM(key, path string) ([]byte, error) {
	data, err := textfile.Limits{Size: maxFile}.ReadFile(path)
	if err == nil {
		data, err = textfile.Decode(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", key, err)
	}
	return data, nil
}

// Expires returns when this end's certificate does, or the zero time if it has none.
func (k *Keys) Expires() time.Time {
	if own := k.current.Load().own; len(own) > 0 {
		return own[0].Leaf.NotAfter
	}
	return time.Time{}
}

// Server returns a listener's settings, which follow each Reload. The policy for
// clients' certificates applies while there is a CA; protocols are for ALPN.
func (k *Keys) Server(clients tls.ClientAuthType, protocols ...string) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		NextProtos: protocols,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			m := k.current.Load()
			c := &tls.Config{
				MinVersion:   tls.VersionTLS12,
				NextProtos:   protocols,
				Certificates: m.own,
				// A resumed session would outlive the withdrawal of a certificate.
				SessionTicketsDisabled: true,
			}
			if m.authorities != nil {
				c.ClientAuth, c.ClientCAs = clients, m.authorities
			}
			return c, nil
		},
	}
}

// Client returns the settings for a connection to host, which may be empty if
// the dialler fills it in. The client's certificate follows each Reload; the
// authorities are those of now, so call Client for each connection.
func (k *Keys) Client(host string) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		ServerName: host,
		RootCAs:    k.current.Load().authorities,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			if own := k.current.Load().own; len(own) > 0 {
				return &own[0], nil
			}
			return new(tls.Certificate), nil
		},
	}
}

// PeerNames returns the names in the other end's certificate, if it was
// verified: its URIs, DNS names, e-mail addresses and common name.
func PeerNames(state *tls.ConnectionState) []string {
	if state == nil || len(state.VerifiedChains) == 0 {
		return nil
	}
	leaf := state.VerifiedChains[0][0]
	var names []string
	for _, uri := range leaf.URIs {
		names = append(names, uri.String())
	}
	names = append(append(names, leaf.DNSNames...), leaf.EmailAddresses...)
	if leaf.Subject.CommonName != "" {
		names = append(names, leaf.Subject.CommonName)
	}
	return names
}
