package lms

import (
	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
)

// With accounts, the LMS challenges as a SIP core in front of it would: a REGISTER as
// a registrar, and the rest as a proxy (RFC 3261 clauses 22.2 and 22.3).

func (l *LMS) currentChallenge() *digest.Challenge {
	return &digest.Challenge{Realm: "lms", Nonce: l.nonce, Algorithm: "MD5", QOP: []string{"auth"}}
}

func (l *LMS) challenge(r *sipnet.Request) Response {
	status, header := sip.StatusProxyAuthRequired, "Proxy-Authenticate"
	if r.Method == sip.REGISTER {
		status, header = sip.StatusUnauthorized, "WWW-Authenticate"
	}
	return Response{Status: status, Headers: [][2]string{{header, l.currentChallenge().String()}}}
}

func (l *LMS) authentic(r *sipnet.Request) bool {
	if len(l.config.Accounts) == 0 {
		return true
	}
	header := "Proxy-Authorization"
	if r.Method == sip.REGISTER {
		header = "Authorization"
	}
	given, err := digest.ParseCredentials(r.Header(header))
	if err != nil {
		return false
	}
	password, known := l.config.Accounts[given.Username]
	right, err := digest.Digest(l.currentChallenge(), digest.Options{
		Method: string(r.Method), URI: given.URI, Username: given.Username, Password: password, Count: given.Nc, Cnonce: given.Cnonce,
	})
	return known && err == nil && given.Response == right.Response
}
