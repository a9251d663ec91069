package sipnet

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
)

// The ways in which a challenge (RFC 3261 clause 22, RFC 8760) goes unanswered.
var (
	ErrNoCredentials = errors.New("the peer asks for credentials, and none are set")
	ErrWrongPassword = errors.New("the peer refused the user name or password")
	ErrChallenge     = errors.New("the peer's challenge cannot be answered")
)

// maxChallenges is the most that one request answers, and the most realms that it answers at once.
const maxChallenges = 5

// Account is a Digest user. Keep it from one request to the next, and do not copy it.
type Account struct {
	User, Password string
	// own is set only for a peer that ties each nonce to one user.
	own atomic.Pointer[accepted]
}

func (n *nonce) sameRealm(other *nonce) bool {
	return n.header == other.header && n.Realm == other.Realm
}

// accepted is the nonces that one request got through with.
type accepted struct {
	nonces []*nonce
	cache  *nonceCache
	user   string
}

// nonceCache has the nonces that a link's requests try first, which saves each a round
// trip. All accounts share them, so that one costs no more than its name and password.
type nonceCache struct {
	// A registrar and a proxy challenge apart.
	register, others atomic.Pointer[accepted]
	// personal is set while the peer refuses a nonce that it gave to another user.
	personal atomic.Bool
}

func (c *nonceCache) shared(register bool) *atomic.Pointer[accepted] {
	if register {
		return &c.register
	}
	return &c.others
}

// authentication is the Digest side of one Send.
type authentication struct {
	cache    *nonceCache
	account  *Account
	register bool
	// nonces are those that the next request answers, and fresh all that this Send was given.
	nonces, fresh []*nonce
	challenges    int
	// borrowed is set while the nonces are another user's, and lendingFailed once those were refused.
	borrowed, lendingFailed bool
	// excuse is set while the next refusal of a fresh nonce proves nothing, and excused once one has not.
	excuse, excused bool
}

func (c *nonceCache) begin(account *Account, method string) authentication {
	a := authentication{cache: c, account: account, register: method == string(sip.REGISTER)}
	if account == nil {
		return a
	}
	last := c.shared(a.register).Load()
	if own := account.own.Load(); own != nil && own.cache == c && c.personal.Load() {
		last = own
	}
	if last != nil {
		a.nonces, a.borrowed = last.nonces, last.user != account.User
	}
	return a
}

// noteRetransmission allows for a peer whose 200 was lost, and which then refuses the same nonce count.
func (a *authentication) noteRetransmission() { a.excuse = !a.excused && len(a.fresh) > 0 }

// take reads a final response, and reports whether the request should be sent again.
func (a *authentication) take(r Response) (again bool, _ error) {
	switch {
	case r.Status == sip.StatusUnauthorized || r.Status == sip.StatusProxyAuthRequired:
		err := a.takeChallenge(r)
		return err == nil, err
	case r.Status == sip.StatusForbidden && a.borrowed:
		// The refusal may be of the nonce, so ask for one of the user's own.
		a.nonces, a.borrowed, a.lendingFailed = nil, false, true
		return true, nil
	case r.Status != sip.StatusForbidden:
		a.remember()
	}
	return false, nil
}

func (a *authentication) takeChallenge(r Response) error {
	if a.account == nil {
		return ErrNoCredentials
	}
	offered := readChallenges(r)
	a.challenges++
	switch {
	case len(offered) == 0:
		return fmt.Errorf("%w: it is not Digest with MD5, SHA-256 or SHA-512-256", ErrChallenge)
	case a.challenges > maxChallenges || len(offered) > maxChallenges:
		return fmt.Errorf("%w: it came more than %d times", ErrChallenge, maxChallenges)
	}
	for _, n := range offered {
		// A nonce from the cache may be one that the peer has forgotten. A fresh one cannot be.
		if !n.Stale && !a.excuse && slices.ContainsFunc(a.fresh, n.sameRealm) {
			return ErrWrongPassword
		}
		a.lendingFailed = a.lendingFailed || (a.borrowed && !n.Stale)
		a.nonces = append(slices.DeleteFunc(slices.Clone(a.nonces), n.sameRealm), n)
	}
	a.excuse, a.excused = false, a.excused || a.excuse
	// Realms that the peer no longer names drop out in time.
	a.nonces = a.nonces[max(len(a.nonces)-maxChallenges, 0):]
	a.fresh, a.borrowed = append(a.fresh, offered...), false
	return nil
}

// remember shares a nonce only once it has been accepted. Sooner, another request could
// overtake its first use, and the refusal of that would look like a wrong password.
func (a *authentication) remember() {
	c := a.cache
	if a.lendingFailed || (a.borrowed && c.personal.Load()) {
		c.personal.Store(a.lendingFailed)
	}
	if len(a.fresh) == 0 {
		return
	}
	last := &accepted{nonces: a.nonces, cache: c, user: a.account.User}
	c.shared(a.register).Store(last)
	if !c.personal.Load() {
		last = nil
	}
	a.account.own.Store(last)
}

// readChallenges returns, for each realm, the first challenge that can be answered (RFC 8760 clause 2.4).
func readChallenges(r Response) (offered []*nonce) {
	for _, names := range [][2]string{{"Proxy-Authenticate", "Proxy-Authorization"}, {"WWW-Authenticate", "Authorization"}} {
		for value := range values(r.Headers, names[0]) {
			challenge, err := digest.ParseChallenge(strings.ReplaceAll(value, "\t", " "))
			if err != nil {
				continue
			}
			for i, qop := range challenge.QOP {
				challenge.QOP[i] = strings.TrimSpace(qop)
			}
			if n := newNonce(challenge, names[1]); digest.CanDigest(challenge) && !slices.ContainsFunc(offered, n.sameRealm) {
				offered = append(offered, n)
			}
		}
	}
	return offered
}
