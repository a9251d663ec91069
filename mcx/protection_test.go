package mcx

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

const alice, bob = "sip:alice@example.org", "sip:bob@example.org"

var (
	oldKey = Key{ID: 0x20000001, Secret: [16]byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}}
	newKey = Key{ID: 0x30000002, Secret: [16]byte([]byte("another test key"))}
)

// What annex F.1.4 derives from oldKey for alice. No standard has test data: these are the values in openMCX's tests.
const aliceConfidentiality, aliceIntegrity = "cc31ea68d22862176f98a52e5a80ae68", "91fdf6756fd52f67659100bbc7cb7bf6"

type option func(*ProtectionOptions)

func unsigned(o *ProtectionOptions)    { o.Sign = false }
func unencrypted(o *ProtectionOptions) { o.Encrypt = false }
func lenient(o *ProtectionOptions)     { o.Require = false }

func keyed(keys ...Key) option { return func(o *ProtectionOptions) { o.Keys = keys } }

func protection(t testing.TB, own, peer string, options ...option) *Protection {
	t.Helper()
	o := ProtectionOptions{Own: own, Peer: peer, Keys: []Key{oldKey}, Encrypt: true, Sign: true, Require: true}
	for _, change := range options {
		change(&o)
	}
	p, err := NewProtection(o)
	testenv.Must(t, err)
	return p
}

func fromAlice(t testing.TB, b Body, options ...option) (contentType, body string) {
	t.Helper()
	b.Protection = protection(t, alice, bob, options...)
	return written(t, b)
}

func atBob(t testing.TB, options ...option) Parser {
	return Parser{Protection: protection(t, bob, alice, options...)}
}

// wantRead checks that a body is read as want is in clear.
func wantRead(t testing.TB, p Parser, contentType, body string, want Body) {
	t.Helper()
	got, err := p.Body(contentType, []byte(body))
	got.Signed = false
	if want := readBack(t, want); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v\nfrom %s", got, err, want, body)
	}
}

func wantRefused(t testing.TB, p Parser, contentType, body string, want error, cause string) {
	t.Helper()
	got, err := p.Body(contentType, []byte(body))
	if !errors.Is(err, want) || !strings.Contains(err.Error(), cause) || !strings.HasPrefix(err.Error(), "mcx: "+want.Error()) {
		t.Errorf("got %v, want %q and %q", err, want, cause)
	}
	if !reflect.DeepEqual(got, Body{}) {
		t.Errorf("%q gave some of the body: %+v", cause, got)
	}
}

func TestKeysAreDerivedAsOpenMCXDoes(t *testing.T) {
	if got := fmt.Sprintf("%x %x", kdf(oldKey, fcConfidentiality, alice), kdf(oldKey, fcIntegrity, alice)); got != aliceConfidentiality+" "+aliceIntegrity {
		t.Error(got)
	}
}

func TestEachKindOfBodyIsProtectedInEachService(t *testing.T) {
	inClear := regexp.MustCompile(`secret|bytes>|halfrange|<BearingAndSpeed|Boolean|TETRA`)
	for s := range Service(len(services)) {
		full := fullBody(s)
		for _, b := range []Body{full, {Document: Document{Service: s, Reports: full.Reports}}, {Document: Document{Service: s}, Info: full.Info}} {
			for _, options := range [][]option{nil, {unsigned}, {unencrypted}} {
				contentType, body := fromAlice(t, b, options...)
				wantRead(t, atBob(t, options...), contentType, body, b)
			}
			if _, body := fromAlice(t, b); inClear.MatchString(body) {
				t.Errorf("%q is in clear in %s", inClear.FindString(body), body)
			}
		}
	}
}

func TestAKeyIsChangedWithoutAGap(t *testing.T) {
	b, steps := fullBody(MCPTT), [][]Key{{oldKey}, {oldKey, newKey}, {newKey, oldKey}, {newKey}}
	for i := range steps {
		for _, other := range steps[max(i-1, 0):min(i+2, len(steps))] { // one end is a step ahead, or behind
			contentType, body := fromAlice(t, b, keyed(steps[i]...))
			wantRead(t, atBob(t, keyed(other...)), contentType, body, b)
		}
	}
	contentType, body := fromAlice(t, b)
	wantRefused(t, atBob(t, keyed(newKey)), contentType, body, ErrSignature, "no key has the ID 20000001")
}

func TestWhatIsRequiredIsRefusedInClear(t *testing.T) {
	full := fullBody(MCData)
	for cause, b := range map[string]Body{
		"<longitude> is in clear":          {Document: Document{Reports: full.Reports}},
		"<entry> is in clear":              {Document: Document{Requests: full.Requests}, Targets: full.Targets},
		"<mcdata-request-uri> is in clear": full,
	} {
		contentType, body := fromAlice(t, b, unencrypted)
		wantRefused(t, atBob(t), contentType, body, ErrEncrypted, cause)
		contentType, body = fromAlice(t, b, unsigned)
		wantRefused(t, atBob(t), contentType, body, ErrSignature, "a signature is required")
		contentType, body = written(t, b)
		wantRead(t, atBob(t, lenient), contentType, body, b)
	}
	alone, _ := full.Document.Append(nil, Release18)
	if _, err := atBob(t).Document(alone); !errors.Is(err, ErrSignature) {
		t.Errorf("a document alone passed for signed: %v", err)
	}
}

// changed replaces the first match of a pattern, which must be there.
func changed(t testing.TB, text, pattern, with string) string {
	t.Helper()
	re := regexp.MustCompile("(?s)" + pattern)
	at := re.FindStringSubmatchIndex(text)
	if at == nil {
		t.Fatalf("no %s in %s", pattern, text)
	}
	return text[:at[0]] + string(re.ExpandString(nil, with, text, at)) + text[at[1]:]
}

func TestBadSignaturesNameTheCause(t *testing.T) {
	contentType, body := fromAlice(t, fullBody(MCPTT))
	extra := partStart + TypeLocation + "\r\n\r\n" + `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Request/></location-info>` + "\r\n"
	for _, c := range []struct{ pattern, with, cause string }{
		{`NonEmergency"`, `Emergency"`, "location-info+xml was changed after it was signed"},
		{`<DigestValue>....`, `<DigestValue>AAAA`, "the signature was changed"},
		{`<SignatureValue>[^<]*`, `<SignatureValue>AAAA`, "not 256 bits"},
		{`<Signature .*?</Signature>`, ``, "no signature covers the part " + TypeInfo},
		{`<Signature .*</Signature>`, ``, "no signature covers"},
		{`^`, extra, "no signature covers the part " + TypeLocation},
		{`^(--.*?</mcpttinfo>\r\n)`, `$1$1`, "no signature covers the part " + TypeInfo},
		{`^--.*?</mcpttinfo>\r\n`, ``, "names no part's Content-ID"},
		{`hmac-sha256`, `hmac-md5`, "only hmac-sha256 is read"},
		{`xml-exc-c14n#`, `other`, "is not a canonical form"},
		{`<KeyInfo>.*?</KeyInfo>`, ``, "no key is named"},
		{`</signatures>`, ``, "malformed XML"},
		{`(<Signature .*</Signature>)`, strings.Repeat("$1", 6), "more than 16 References"},
		{`</signatures>`, strings.Repeat(" ", maxSignatureOctets) + `</signatures>`, "more than 32768 octets"},
	} {
		wantRefused(t, atBob(t, lenient), contentType, changed(t, body, c.pattern, c.with), ErrSignature, c.cause)
	}
	// A body that is sent back to its writer was not written with the keys of the other direction.
	wantRefused(t, Parser{Protection: protection(t, alice, bob)}, contentType, body, ErrSignature, "the sender's identity")
}

func TestBadCiphertextsNameTheCause(t *testing.T) {
	b := fullBody(MCPTT)
	b.Reports[0].Emergency = true // which is otherwise read as far as it can be
	contentType, body := fromAlice(t, b, unsigned)
	sealed := func(plain string) string {
		return string(protection(t, alice, bob).own.encryptFrom([]byte(plain), 0))
	}
	const data = `<EncryptedData.*?</EncryptedData>`
	for _, c := range []struct{ pattern, with, cause string }{
		{`(<altitude .*?<CipherValue>)........`, `${1}AAAAAAAA`, "<altitude>: it was changed"},
		{`<CipherValue>[^<]*`, `<CipherValue>AAAA`, "cut short"},
		{`<CipherValue>`, `<CipherValue>!`, "no <CipherValue> in base64"},
		{`<CipherValue>.*?</CipherValue>`, `<CipherReference URI="file:///etc/passwd"/>`, "no <CipherValue>"},
		{`aes128-gcm`, `aes128-cbc`, "only aes128-gcm is read"},
		{`<ds:KeyName>`, `<EncryptedKey/><ds:KeyName>`, "<EncryptedKey> is not read"},
		{`IAAAAQ==`, `MAAAAg==`, "no key has the ID 30000002"},
		{`uri="sip:........`, `uri="sip:AAAAAAAA`, "<entry>: it was changed"},
		{`;iv=`, `;iv=AAAA`, "an iv of 12 octets"},
		{`alg=128`, `alg=256`, "only 128-aes-gcm is read"},
		{data, `<mcpttURI>sip:x@h</mcpttURI>`, "marked as encrypted"},
		{data, sealed(sealed("x")), "encrypted twice"},
		{data, sealed("<secret"), "malformed XML"},
		{data, sealed("</x><x>"), "malformed XML"},
		{data, sealed("<!DOCTYPE a>"), "has a DTD"},
		{data, sealed(strings.Repeat("<a>", 30) + strings.Repeat("</a>", 30)), "nested too deep"},
	} {
		wantRefused(t, atBob(t, lenient), contentType, changed(t, body, c.pattern, c.with), ErrEncrypted, c.cause)
	}
	wantRefused(t, Parser{}, contentType, body, ErrEncrypted, "no key is configured")
	b.Info, b.Reports, b.Configurations = Info{}, nil, nil
	contentType, body = fromAlice(t, b, unsigned)
	wantRefused(t, Parser{}, contentType, body, ErrEncrypted, "<entry> is encrypted")
}

func TestEncryptedURIsAsOthersWriteThem(t *testing.T) {
	b := fullBody(MCPTT)
	contentType, body := fromAlice(t, b, unsigned)
	body = changed(t, body, `key-id=IAAAAQ==`, `KEY-ID=IAAAAQ%3D%3d`)
	body = changed(t, body, b.Reports[0].Target, string(protection(t, alice, bob).own.appendURI(nil, b.Reports[0].Target)))
	wantRead(t, atBob(t, unsigned), contentType, body, b)
}

// wantSameOrNothing is the property of integrity: damage changes nothing of what is read, or nothing is read.
func wantSameOrNothing(t interface{ Fatalf(string, ...any) }, p Parser, contentType string, damaged []byte, want Body) {
	got, err := p.Body(contentType, damaged)
	if err != nil {
		want = Body{}
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v from %q", got, err, damaged)
	}
}

func protectedReport(t testing.TB) (contentType, body string, read Body) {
	contentType, body = fromAlice(t, Body{Document: Document{Reports: fullBody(MCPTT).Reports}})
	read, err := atBob(t).Body(contentType, []byte(body))
	testenv.Must(t, err)
	return contentType, body, read
}

func TestDamageIsNeverPartlyUsed(t *testing.T) {
	contentType, body, want := protectedReport(t)
	p := atBob(t)
	property.Check(t, func(t *rapid.T) {
		at := rapid.IntRange(0, len(body)).Draw(t, "at")
		end := min(at+rapid.IntRange(0, 40).Draw(t, "cut"), len(body))
		wantSameOrNothing(t, p, contentType, []byte(body[:at]+rapid.StringN(0, 3, -1).Draw(t, "put")+body[end:]), want)
	})
}

func FuzzProtectedBody(f *testing.F) {
	contentType, body, want := protectedReport(f)
	_, encrypted := fromAlice(f, fullBody(MCPTT), unsigned)
	f.Add([]byte(body))
	f.Add([]byte(encrypted))
	strict, open := atBob(f), atBob(f, lenient)
	f.Fuzz(func(t *testing.T, data []byte) {
		wantSameOrNothing(t, strict, contentType, data, want)
		if got, err := open.Body(contentType, data); err != nil && !reflect.DeepEqual(got, Body{}) {
			t.Fatalf("%v came with %+v", err, got)
		}
	})
}

func TestNoIVIsUsedTwice(t *testing.T) {
	seen := map[string]bool{}
	for range 3 { // as after a restart, or on another node
		b := fullBody(MCPTT)
		b.Protection = protection(t, alice, bob)
		for range 20 {
			_, body := written(t, b)
			for _, found := range regexp.MustCompile(`(?:<CipherValue>|;iv=)(.{16})`).FindAllStringSubmatch(body, -1) {
				if seen[found[1]] {
					t.Fatal("twice:", found[1])
				}
				seen[found[1]] = true
			}
		}
	}
	if len(seen) < 1000 {
		t.Errorf("only %d were seen", len(seen))
	}
}

func TestAKeyIsNeverPrinted(t *testing.T) {
	o := ProtectionOptions{Own: alice, Peer: bob, Keys: []Key{newKey}}
	var text strings.Builder
	fmt.Fprintf(&text, "%v %+v %#v %s %x %d", o, o, o, newKey, newKey, newKey)
	slog.New(slog.NewTextHandler(&text, nil)).Info("", "options", o)
	testenv.Must(t, json.NewEncoder(&text).Encode(o))
	if leak := regexp.MustCompile(`another|616e6f|97.110.111|0x61|YW5v`).FindString(text.String()); leak != "" || !strings.Contains(text.String(), "key 30000002") {
		t.Error(text.String())
	}
}

func BenchmarkProtection(b *testing.B) {
	report := fullBody(MCPTT).Reports[0]
	for _, c := range []struct {
		name           string
		writer, reader *Protection
	}{{"clear", nil, nil}, {"protected", protection(b, alice, bob), protection(b, bob, alice)}} {
		body := Body{Document: Document{Reports: []Report{report}}, Protection: c.writer}
		data, contentType, err := body.Append(nil, Release18)
		testenv.Must(b, err)
		b.Run("write/"+c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				data, _, _ = body.Append(data[:0], Release18)
			}
		})
		b.Run("read/"+c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, err = Parser{Protection: c.reader}.Body(contentType, data)
			}
			testenv.Must(b, err)
		})
	}
}
