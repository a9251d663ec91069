package load

import (
	"bytes"
	"strings"

	"github.com/icholy/digest"
)

const (
	account, password = "gateway", "load"
	// PasswordVariable is for the gateway's environment.
	PasswordVariable = "LOAD_PASSWORD=" + password
	registerRate     = "20000"
	// verifyEvery is how many requests stand behind each whose credentials are computed again.
	verifyEvery = 1000
)

var challenge = digest.Challenge{Realm: "load", Nonce: "Zm9yIHRoZSB3aG9sZSBydW4gb2YgdGhlIGxvYWQ", Algorithm: "MD5", QOP: []string{"auth"}}

// AsClients turns what Config returns into the same gateway with a peer in client mode. It needs PasswordVariable.
func AsClients(config string) string {
	return strings.Replace(config, "{name: lms, ", "{name: lms, mode: client, user: "+account+", password: {env: LOAD_PASSWORD}, register_rate: "+registerRate+", ", 1)
}

// registrar makes an LMS a core that asks for Digest, and takes Reports only from registered radios.
type registrar struct {
	// registered has a place for each radio.
	registered      []bool
	count, requests int
}

// judge returns the status line of the response to a request, and any more headers.
func (r *registrar) judge(head []byte) (status string, headers []byte) {
	method, rest, _ := bytes.Cut(head, []byte(" "))
	uri, _, _ := bytes.Cut(rest, []byte(" "))
	credentials := header(head, "Proxy-Authorization")
	r.requests++
	if credentials == nil || r.requests%verifyEvery == 0 && !authentic(string(method), string(uri), string(credentials)) {
		return "407 Proxy Authentication Required", []byte("Proxy-Authenticate: " + challenge.String() + "\r\n")
	}
	radio := numberAfter(head, "From: <"+idPrefix) - firstISSI
	isRadio := radio >= 0 && radio < len(r.registered)
	switch {
	case string(method) == "REGISTER" && header(head, "Contact") != nil && isRadio && !r.registered[radio]:
		r.registered[radio] = true
		r.count++
	case string(method) == "MESSAGE" && isRadio && !r.registered[radio]:
		return "403 Forbidden", nil
	}
	return statusOK, nil
}

// header returns the value of one, or nil.
func header(head []byte, name string) []byte {
	_, rest, found := bytes.Cut(head, []byte("\r\n"+name+": "))
	if !found {
		return nil
	}
	value, _, _ := bytes.Cut(rest, []byte("\r\n"))
	return value
}

func authentic(method, uri, credentials string) bool {
	given, err := digest.ParseCredentials(credentials)
	if err != nil {
		return false
	}
	right, err := digest.Digest(&challenge, digest.Options{Method: method, URI: uri, Username: account, Password: password, Count: given.Nc, Cnonce: given.Cnonce})
	return err == nil && right.Response == given.Response
}

// Restart makes the LMS a core with no registration, and ends its connections.
func (l *LMS) Restart() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.registrar = &registrar{registered: make([]bool, l.counter.radios+AlarmRadios)}
	for conn := range l.conns {
		conn.Close()
	}
}

// Registered returns how many radios are.
func (l *LMS) Registered() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.registrar.count
}
