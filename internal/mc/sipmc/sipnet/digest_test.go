package sipnet

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/icholy/digest"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// These tests count round trips with kinds of peer that Kamailio is not. It checks the hashes: see kamailio_test.go.

func challenge(status int, parameters ...string) Response {
	r := Response{Status: status}
	for _, p := range parameters {
		r.Headers = append(r.Headers, [2]string{map[int]string{401: "WWW-Authenticate", 407: "Proxy-Authenticate"}[status], p})
	}
	return r
}

func credentialsIn(r *Request, header string) digest.Credentials {
	if c, err := digest.ParseCredentials(r.Header(header)); err == nil {
		return *c
	}
	return digest.Credentials{}
}

func TestAProxyAndAServerBothChallenge(t *testing.T) {
	var j journal
	peer := listen(t, UDP, j.keep(func(r *Request) Response {
		switch {
		case r.Header("Proxy-Authorization") == "":
			return challenge(407, `Digest realm="p", nonce="1", algorithm=AKAv1-MD5`, `Digest realm="p", nonce="2", algorithm=SHA-256, qop="x, auth"`, `Digest realm="p", nonce="3"`)
		case r.Header("Authorization") == "":
			return challenge(401, `Digest realm="s", nonce="4"`)
		}
		return ok
	}))
	own := listen(t, UDP, accept)
	link := own.LinkVia(Path{To: peer.Addresses()[0], Account: &Account{User: "a\r\nX: 1"}})
	m := message(alice)
	m.CallID, m.CSeq = "kept", 7
	for range 2 {
		if response := testenv.Value(link.Send(t.Context(), m)); !response.OK() || !response.Authenticated {
			t.Fatal(response)
		}
	}
	requests := j.take()
	if len(requests) != 4 || m.CSeq != 11 {
		t.Fatalf("%d requests, up to CSeq %d", len(requests), m.CSeq)
	}
	for i, r := range requests {
		if r.Header("CSeq") != fmt.Sprint(8+i, " MESSAGE") || r.Header("Call-ID") != "kept" || r.Header("X") != "" || r.Origin.Address.Port() != own.Addresses()[0].Port {
			t.Errorf("from %v: %q", r.Origin, r.headers)
		}
	}
	if c := credentialsIn(requests[3], "Proxy-Authorization"); c.Nonce != "2" || c.Nc != 3 || c.QOP != "auth" {
		t.Errorf("%+v", c)
	}
}

func TestNoncesThatAreTiedToAUser(t *testing.T) {
	for _, refusal := range []int{407, 403} {
		var j journal
		peer := listen(t, TCP, j.keep(func(r *Request) Response {
			switch given := credentialsIn(r, "Proxy-Authorization").Nonce; {
			case given == r.FromURI():
				return ok
			case given != "" && refusal == 403:
				return Response{Status: 403}
			}
			return challenge(407, `Digest realm="r", qop="auth", nonce="`+r.FromURI()+`"`)
		}))
		link := listen(t, TCP, accept).Link(peer.Addresses()[0])
		accounts := []*Account{{User: "sip:a@x"}, {User: "sip:b@x"}, {User: "sip:c@x"}}
		for range 3 {
			j.take()
			for _, a := range accounts {
				m := message(a.User)
				m.Account = a
				if response := testenv.Value(link.Send(t.Context(), m)); !response.OK() {
					t.Fatal(response)
				}
			}
		}
		if n := len(j.take()); n != len(accounts) {
			t.Errorf("with %d for another's nonce, the third round took %d requests", refusal, n)
		}
	}
}

func TestUnansweredChallengesSayWhy(t *testing.T) {
	for _, c := range []struct {
		offer    string
		account  *Account
		want     error
		requests int
	}{
		{`Digest realm="r", nonce="n"`, nil, ErrNoCredentials, 1},
		{`Digest realm="r", nonce="n"`, &Account{}, ErrWrongPassword, 2},
		{`Digest realm="r", nonce="n", stale=TRUE`, &Account{}, ErrChallenge, maxChallenges + 1},
		{`Digest realm="r", nonce="n", algorithm=AKAv1-MD5`, &Account{}, ErrChallenge, 1},
		{`Bearer realm="r"`, &Account{}, ErrChallenge, 1},
	} {
		var j journal
		peer := listen(t, TCP, j.keep(func(*Request) Response { return challenge(401, c.offer) }))
		response, err := listen(t, TCP, accept).LinkVia(Path{To: peer.Addresses()[0], Account: c.account}).Send(t.Context(), message(alice))
		if n := len(j.take()); !errors.Is(err, c.want) || !strings.HasPrefix(response.String(), "401 Unauthorized") || n != c.requests {
			t.Errorf("%s: %v, %v after %d requests", c.offer, response, err, n)
		}
	}
}

func TestALostResponseIsNoWrongPassword(t *testing.T) {
	t.Parallel()
	issued, spent := 0, map[string]bool{}
	peer := listen(t, UDP, nil, func(o *Options) {
		// As a stateless server that counts nonces, whose first 200 does not arrive.
		o.Handle = func(r *Request) {
			given := credentialsIn(r, "Authorization").Nonce
			if given == "" || spent[given] {
				issued++
				r.Respond(challenge(401, fmt.Sprintf(`Digest realm="r", qop="auth", nonce="%d"`, issued)))
				return
			}
			spent[given] = true
			if len(spent) > 1 {
				r.Respond(ok)
			}
		}
	})
	response, err := listen(t, UDP, accept).LinkVia(Path{To: peer.Addresses()[0], Account: &Account{}}).Send(t.Context(), message(alice))
	if err != nil || !response.OK() {
		t.Error(response, err)
	}
}
