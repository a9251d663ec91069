package peering

import (
	"strconv"
	"strings"
)

// OK reports whether the peer took the message.
func (r Response) OK() bool { return r.Outcome == Accepted }

func (r Response) String() string {
	text := r.statusLine()
	if r.Warning != "" {
		text += ": " + r.Warning
	}
	return Clip(text, MaxName)
}

func (r Response) statusLine() string {
	return strings.TrimSpace(strconv.Itoa(r.Status) + " " + r.Reason)
}

// passing reports whether the same message may succeed later.
func (r Response) passing() bool {
	return r.Outcome == Busy || r.Outcome == Overloaded || r.Outcome == Absent
}

func (r Response) unauthenticated() bool {
	return r.Outcome == NoCredentials || r.Outcome == WrongPassword || r.Outcome == BadChallenge
}

// advice is what an operator can do about a refusal.
type advice struct {
	// key is the setting to change, below mc. "peers[]" stands for the peer's own block.
	key, text string
}

func (a advice) String() string {
	if a.key == "" {
		return ""
	}
	return a.text + ": see mc." + a.key
}

// advise explains the refusal of what was sent as the identity from.
func advise(r Response, from string, l LinkConfig) advice {
	_, ownAccount := l.Accounts.ByID[from]
	account := "peers[].password"
	if ownAccount {
		account = "peers[].credentials"
	}
	switch r.Outcome {
	case NoCredentials:
		if l.Peer.Credentials != "" {
			return advice{"peers[].credentials", "the peer asks for credentials, the file has no row for " + from + ", and user and password are not set"}
		}
		return advice{"peers[].user", "the peer asks for credentials, and user and password are not set"}
	case WrongPassword:
		return advice{account, "the peer refused the user name or the password"}
	case BadChallenge:
		return advice{account, "the peer asks for another kind of authentication than a password: have it use Digest, or trust the gateway's address"}
	case Unprotected:
		if l.Accounts.Protection == nil {
			return advice{"peers[].protection", "the peer wants encrypted or signed XML, and no key is set"}
		}
		return advice{"peers[].protection", "the peer lacks the first key, knows the gateway by another identity than " + l.Own + ", or wants what encrypt or sign turns off"}
	case NoTarget:
		return advice{"peers[].mode", "the peer wants its targets in a resource list, which mode server sends"}
	case Unsupported:
		return advice{"peers[].mode", "the peer does not understand what mode " + l.Mode.Name + " sends"}
	case NotFound:
		return advice{"peers[].identity", "the peer does not know " + l.Peer.Identity + ", or the user that was named"}
	case UnknownSender, Forbidden:
		a := advice{"identity", "the peer does not know the identity " + from + ", or does not allow it this: provision it there"}
		if from != l.Own {
			a.key = "peers[].mode"
		}
		if r.Authenticated && r.Warning == "" {
			a.text += "; some cores also answer a wrong password so (" + strings.TrimPrefix(account, "peers[].") + ")"
		}
		return a
	}
	return advice{}
}
