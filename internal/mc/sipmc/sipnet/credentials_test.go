package sipnet

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/icholy/digest"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

func libraryAnswer(c *digest.Challenge, a *Account, m *Message, count int, cnonce string) *digest.Credentials {
	return testenv.Value(digest.Digest(c, digest.Options{
		Method: m.Method, URI: m.URI, Username: a.User, Password: a.Password, Count: count, Cnonce: cnonce,
		GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(m.Body)), nil },
	}))
}

func TestAnAnswerIsThatOfTheLibrary(t *testing.T) {
	text := rapid.OneOf(rapid.StringMatching(`[ -~å]{1,12}`), rapid.StringMatching(`[a-z]{150,600}`))
	property.Check(t, func(t *rapid.T) {
		n := newNonce(&digest.Challenge{
			Realm: text.Draw(t, "realm"), Nonce: text.Draw(t, "nonce"), Opaque: rapid.SampledFrom([]string{"", `o"`}).Draw(t, "opaque"),
			Algorithm: rapid.SampledFrom([]string{"", "MD5", "md5", "SHA-256", "SHA-512", "SHA-512-256"}).Draw(t, "algorithm"),
			QOP:       rapid.SampledFrom([][]string{nil, {"auth"}, {"auth-int"}, {"auth-int", "auth"}}).Draw(t, "qop"),
			Userhash:  rapid.Bool().Draw(t, "userhash"),
		}, "Authorization")
		n.count.Store(rapid.Uint32Range(0, 1<<30).Draw(t, "count"))
		a, m := &Account{User: text.Draw(t, "user"), Password: text.Draw(t, "password")}, message(alice)
		m.URI = "sip:" + text.Draw(t, "uri")
		line := string(n.appendAnswer(nil, a, m, rapid.Uint64().Draw(t, "random")))
		got := testenv.Value(digest.ParseCredentials(strings.TrimSuffix(strings.TrimPrefix(line, "Authorization: "), "\r\n")))
		if want := libraryAnswer(n.Challenge, a, m, got.Nc, got.Cnonce); *got != *want || got.QOP != "" && got.Nc != int(n.count.Load()) {
			t.Fatalf("%s\nis not %+v", line, want)
		}
	})
}

// BenchmarkAnswer is the reason for appendAnswer.
func BenchmarkAnswer(b *testing.B) {
	n := newNonce(&digest.Challenge{Realm: "core.example.org", Nonce: strings.Repeat("n", 44), QOP: []string{"auth"}}, "Authorization")
	a, m := &Account{User: "gateway", Password: "a long password"}, message(alice)
	var line []byte
	b.Run("ours", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			line = n.appendAnswer(line[:0], a, m, 1)
		}
	})
	b.Run("library", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			line = append(line[:0], libraryAnswer(n.Challenge, a, m, 1, "").String()...)
		}
	})
}
