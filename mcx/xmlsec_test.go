package mcx

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// xmlsec is the program xmlsec1 with alice's derived keys, in a folder of its own.
type xmlsec struct {
	*testing.T
	program, dir string
}

func newXMLSec(t *testing.T) xmlsec {
	x := xmlsec{t, testenv.Program(t, "xmlsec1"), t.TempDir()}
	for name, digits := range map[string]string{"aes": aliceConfidentiality, "hmac": aliceIntegrity} {
		key, _ := hex.DecodeString(digits)
		x.file(name, string(key))
	}
	return x
}

func (x xmlsec) file(name, content string) string {
	testenv.Must(x, os.WriteFile(filepath.Join(x.dir, name), []byte(content), 0o600))
	return name
}

// try runs a command on a document, and returns the document that it makes.
func (x xmlsec) try(command, document string, args ...string) (string, error) {
	key := []string{"--hmackey:IAAAAQ==", "hmac"}
	if strings.HasSuffix(command, "crypt") {
		key = []string{"--aeskey:IAAAAQ==", "aes"}
	}
	cmd := exec.CommandContext(x.Context(), x.program, append(append(append([]string{command}, key...), args...), x.file("in.xml", document))...)
	var problems strings.Builder
	cmd.Dir, cmd.Stderr = x.dir, &problems
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("xmlsec1 %s: %w: %s\n%s", command, err, &problems, document)
	}
	return string(out), err
}

func (x xmlsec) run(command, document string, args ...string) string {
	x.Helper()
	out, err := x.try(command, document, args...)
	testenv.Must(x, err)
	return out
}

// mapped returns the arguments that have each part found by its cid URL.
func (x xmlsec) mapped(parts []part) (args []string) {
	for i, p := range parts {
		args = append(args, "--url-map:cid:"+p.id, x.file(fmt.Sprint("part", i), string(p.content)))
	}
	return args
}

func partsOf(t testing.TB, contentType, body string) []part {
	parts, err := split(contentType, []byte(body))
	testenv.Must(t, err)
	return parts
}

func joined(parts []part) (contentType, body string) {
	for _, p := range parts {
		body += fmt.Sprintf("--b\r\nContent-Type: %s\r\nContent-ID: <%s>\r\n\r\n%s\r\n", p.mediaType, p.id, p.content)
	}
	return "multipart/mixed; boundary=b", body + "--b--\r\n"
}

func TestXMLSecVerifiesAndDecryptsWhatWeWrite(t *testing.T) {
	t.Parallel()
	x, b := newXMLSec(t), fullBody(MCData)
	b.Configurations = nil // each of its corners would be two more runs
	contentType, body := fromAlice(t, b)
	parts := partsOf(t, contentType, body)
	parts, signatures := parts[:3], string(parts[3].content)
	verify := func(i int) error {
		_, err := x.try("--verify", signatures, append(x.mapped(parts), "--node-xpath", fmt.Sprintf("/*/*[%d]", i+1))...)
		return err
	}
	for i := range parts {
		testenv.Must(t, verify(i))
		document := string(parts[i].content)
		for range strings.Count(document, "<EncryptedData") {
			document = x.run("--decrypt", document)
		}
		// XML Encryption knows no URIs, but their ciphertext is one of its CipherValues with the IV set apart.
		document = regexp.MustCompile(`sip:([^;"]+);iv=([^;]+);key-id=IAAAAQ==;alg=128-aes-gcm@mc1-encryption.3gppnetwork.org`).
			ReplaceAllStringFunc(document, func(uri string) string {
				ciphertext, iv, _ := strings.Cut(uri[len("sip:"):strings.Index(uri, ";key-id")], ";iv=")
				return string(appendText(nil, x.run("--decrypt", fmt.Sprintf(encryptionTemplate, "", iv+ciphertext))))
			})
		parts[i].content = []byte(strings.ReplaceAll(document, ` type="Encrypted"`, ""))
	}
	if verify(2) == nil {
		t.Error("xmlsec1 verified a part that has changed")
	}
	contentType, body = joined(parts)
	wantRead(t, Parser{}, contentType, body, b)
}

const encryptionTemplate = `<xenc:EncryptedData xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" %s>
  <xenc:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>
  <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>IAAAAQ==</KeyName></KeyInfo>
  <xenc:CipherData><xenc:CipherValue>%s</xenc:CipherValue></xenc:CipherData>
</xenc:EncryptedData>`

// encrypt encrypts the first element with a name: its Content, or the whole Element.
func (x xmlsec) encrypt(document []byte, name, kind string) []byte {
	template := fmt.Sprintf(encryptionTemplate, `Type="http://www.w3.org/2001/04/xmlenc#`+kind+`"`, "")
	return []byte(x.run("--encrypt", template, "--xml-data", x.file("data.xml", string(document)), "--node-xpath", "(//*[local-name()='"+name+"'])[1]"))
}

func (x xmlsec) encryptURI(uri string) string {
	out := x.run("--encrypt", fmt.Sprintf(encryptionTemplate, "", ""), "--binary-data", x.file("uri", uri))
	sealed, err := base64.StdEncoding.DecodeString(regexp.MustCompile(`CipherValue>([^<]*)`).FindStringSubmatch(out)[1])
	testenv.Must(x, err)
	return fmt.Sprintf("sip:%s;iv=%s;key-id=IAAAAQ==;alg=128-aes-gcm@mc1-encryption.3gppnetwork.org",
		base64.StdEncoding.EncodeToString(sealed[12:]), base64.StdEncoding.EncodeToString(sealed[:12]))
}

// sign returns a part with one Signature over all the others.
func (x xmlsec) sign(parts []part, method, transforms string) part {
	references := ""
	for _, p := range parts {
		references += `<ds:Reference URI="cid:` + p.id + `">` + transforms +
			`<ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/></ds:Reference>` + "\n"
	}
	template := `<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:unused="urn:x">
  <ds:Signature>
    <ds:SignedInfo><!-- a comment -->
      <ds:CanonicalizationMethod ` + method + `</ds:CanonicalizationMethod>
      <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>` + references + `</ds:SignedInfo>
    <ds:SignatureValue/>
    <ds:KeyInfo><ds:KeyName>IAAAAQ==</ds:KeyName></ds:KeyInfo>
  </ds:Signature>
</signatures>`
	return part{mediaType: typeSigned, id: "signatures", content: []byte(x.run("--sign", template, x.mapped(parts)...))}
}

func TestWeVerifyAndDecryptWhatXMLSecWrites(t *testing.T) {
	t.Parallel()
	x, full := newXMLSec(t), fullBody(MCVideo)
	b := Body{Document: Document{Service: MCVideo, Reports: full.Reports}, Info: Info{CallingUser: full.Info.CallingUser}, Targets: full.Targets[:1]}
	contentType, body := written(t, b)
	parts := partsOf(t, contentType, body)
	for i := range parts {
		parts[i].id = fmt.Sprintf("part%d@example.org", i)
	}
	parts[0].content = x.encrypt(parts[0].content, "mcvideo-calling-user-id", "Content")
	parts[1].content = []byte(strings.Replace(string(parts[1].content), b.Targets[0], x.encryptURI(b.Targets[0]), 1))
	for _, step := range [][2]string{
		{"longitude", "Content"}, {"latitude", "Element"}, {"anyExt", "Element"}, {"CL_BearingAndSpeed", "Content"}, {"group", "Element"},
	} {
		parts[2].content = x.encrypt(parts[2].content, step[0], step[1])
	}
	const c14n = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	for _, c := range []struct{ method, transforms string }{
		{`Algorithm="` + exclusive + `">`, ""},
		{`Algorithm="` + exclusive + `WithComments">`, ""},
		{`Algorithm="` + exclusive + `"><ec:InclusiveNamespaces xmlns:ec="` + exclusive + `" PrefixList="unused"/>`, ""},
		{`Algorithm="` + c14n + `">`, ""},
		{`Algorithm="` + c14n + `#WithComments">`, ""},
		{`Algorithm="http://www.w3.org/2006/12/xml-c14n11">`, ""},
		{`Algorithm="http://www.w3.org/2006/12/xml-c14n11#WithComments">`, ""},
		{`Algorithm="` + c14n + `">`, `<ds:Transforms><ds:Transform Algorithm="` + c14n + `"/></ds:Transforms>`},
		{`Algorithm="` + exclusive + `">`, `<ds:Transforms><ds:Transform Algorithm="` + exclusive + `"/></ds:Transforms>`},
	} {
		contentType, body := joined(append(parts[:3:3], x.sign(parts, c.method, c.transforms)))
		wantRead(t, atBob(t), contentType, body, b)
		wantRefused(t, atBob(t), contentType, changed(t, body, "engine-7", "engine-8"), ErrSignature, "was changed after it was signed")
	}
}
