package operator

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	_ "google.golang.org/grpc/health/grpc_health_v1" // for its descriptor
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	_ "google.golang.org/grpc/reflection/grpc_reflection_v1alpha" // likewise
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

var roles = []string{"viewer", "operator", "admin", "connector"}

func tokenOf(user string) string { return "the-secret-token-of-" + user }

// users returns an auth block. Each user has the role of their name, and a token.
func users(t *testing.T, more func(name string) string, names ...string) string {
	block := "auth:\n  users:\n"
	for _, name := range names {
		block += fmt.Sprintf("    - {name: %s, roles: [%s], token: {file: %q}%s}\n", name, name, file(t, tokenOf(name)+"\r\n"), more(name))
	}
	return block
}

func tokenOnly(string) string            { return "" }
func withCertificate(name string) string { return ", certificate: " + name + ".example.org" }

func tlsBlock(c tlsconf.Config) string {
	return fmt.Sprintf("{cert: %q, key: %q, ca: %q}", c.Cert, c.Key, c.CA)
}

func listeners(c tlsconf.Config) string {
	return fmt.Sprintf("admin: {listen: '127.0.0.1:0', tls: %s}\nhttp: {listen: '127.0.0.1:0', tls: %[1]s}\n", tlsBlock(c))
}

func clientTLS(t *testing.T, c tlsconf.Config) *tls.Config {
	keys, err := tlsconf.Load(c)
	testenv.Must(t, err)
	return keys.Client("127.0.0.1")
}

// caller is one way to knock at the gateway. One with no role is not known to it.
type caller struct {
	name, role, token string
	files             tlsconf.Config
}

// fetch returns an HTTP status, and the body unless it is that of a route, which may never end.
func (c caller) fetch(t *testing.T, g *rig.Gateway, path string) (status int, body string, err error) {
	transport, scheme, method := &http.Transport{DisableKeepAlives: true}, "http://", http.MethodGet
	if c.files.Enabled() {
		transport.TLSClientConfig, scheme = clientTLS(t, c.files), "https://"
	}
	var sent io.Reader
	if strings.HasPrefix(path, "/api/") {
		method, sent = http.MethodPost, strings.NewReader("{}")
	}
	request, err := http.NewRequestWithContext(t.Context(), method, scheme+g.HTTP+path, sent)
	testenv.Must(t, err)
	request.Header.Set("Content-Type", "application/json")
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	if sent != nil {
		return response.StatusCode, "", nil
	}
	page, err := io.ReadAll(response.Body)
	return response.StatusCode, string(page), err
}

func (c caller) dial(t *testing.T, g *rig.Gateway) (context.Context, *grpc.ClientConn) {
	conn, err := grpc.NewClient(g.Admin, grpc.WithTransportCredentials(credentials.NewTLS(clientTLS(t, c.files))))
	testenv.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	if c.token == "" {
		return t.Context(), conn
	}
	return metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+c.token), conn
}

// callEmpty sends any method an empty message, and returns how its answer begins.
func callEmpty(ctx context.Context, conn *grpc.ClientConn, method string) codes.Code {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method)
	if err == nil {
		_ = stream.SendMsg(new(emptypb.Empty)) // the answer has the reason for a failure
		_ = stream.CloseSend()
		err = stream.RecvMsg(new(emptypb.Empty))
	}
	if errors.Is(err, io.EOF) {
		return codes.OK
	}
	return status.Code(err)
}

// served asks the gateway for its services, and returns the short name of each method by its full one.
func served(t *testing.T, g *rig.Gateway, c caller) map[string]string {
	ctx, conn := c.dial(t, g)
	stream, err := grpc_reflection_v1.NewServerReflectionClient(conn).ServerReflectionInfo(ctx)
	testenv.Must(t, err)
	testenv.Must(t, stream.Send(&grpc_reflection_v1.ServerReflectionRequest{MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{}}))
	list, err := stream.Recv()
	testenv.Must(t, err)
	all := map[string]string{}
	for _, service := range list.GetListServicesResponse().GetService() {
		descriptor, err := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(service.GetName()))
		testenv.Must(t, err)
		methods := descriptor.(protoreflect.ServiceDescriptor).Methods()
		for i := range methods.Len() {
			name := string(methods.Get(i).Name())
			all["/"+service.GetName()+"/"+name] = name
		}
	}
	return all
}

// The manual's table is the reference, so that a slip in it or in the gateway's own shows.
func TestEveryMethodAndRouteWithEveryRoleAndWithNone(t *testing.T) {
	t.Parallel()
	who := map[string]string{}
	for _, row := range manual(t, "security.md", "| who | may call |") {
		for _, name := range quoted(row[1]) {
			who[name] = strings.TrimSpace(row[0])
		}
	}
	authority := tlstest.NewAuthority(t)
	g := rig.Serve(t, listeners(authority.Issue("gateway"))+users(t, withCertificate, roles...))
	trusting := tlsconf.Config{CA: authority.File}
	var callers []caller
	for _, role := range roles {
		callers = append(callers,
			caller{role + "'s token", role, tokenOf(role), trusting}, caller{role + "'s certificate", role, "", authority.Issue(role + ".example.org")})
	}
	callers = append(callers, caller{"nobody", "", "", trusting},
		caller{"a stranger's token", "", tokenOf("stranger"), trusting}, caller{"a stranger's certificate", "", "", authority.Issue("stranger")})

	methods, paths := served(t, g, callers[0]), map[string]string{}
	for name := range who {
		if strings.HasPrefix(name, "/") {
			paths[name] = name
		} else if !slices.Contains(slices.Collect(maps.Values(methods)), name) {
			t.Errorf("the manual has %s, which is not served", name)
		} else if got, _, _ := callers[0].fetch(t, g, "/api/"+name); got != http.StatusMethodNotAllowed {
			paths["/api/"+name] = name
		}
	}
	if paths["/api/Locate"] == "" {
		t.Fatalf("the console's routes were not found: %v", paths)
	}

	for _, c := range callers {
		may := func(name string) bool {
			return who[name] == "anyone" || c.role != "" && slices.Contains(strings.Split(who[name], ", "), c.role)
		}
		refusal, httpRefusal := codes.PermissionDenied, http.StatusForbidden
		if c.role == "" {
			refusal, httpRefusal = codes.Unauthenticated, http.StatusUnauthorized
		}
		ctx, conn := c.dial(t, g)
		for method, name := range methods {
			got := callEmpty(ctx, conn, method)
			let := slices.Contains([]codes.Code{codes.OK, codes.InvalidArgument, codes.NotFound, codes.FailedPrecondition}, got)
			if who[name] == "" || may(name) && !let || !may(name) && got != refusal {
				t.Errorf("%s with %s: got %v, and the manual has it for %q", method, c.name, got, who[name])
			}
		}
		for path, name := range paths {
			got, _, err := c.fetch(t, g, path)
			let := slices.Contains([]int{http.StatusOK, http.StatusBadRequest, http.StatusNotFound}, got)
			if may(name) && !let || !may(name) && got != httpRefusal {
				t.Errorf("%s with %s: got %d, %v, and the manual has it for %q", path, c.name, got, err, who[name])
			}
		}
	}
	shows(t, g.Log(), `"audit":"access","requester":"viewer","from":"127.0.0.1:\d+","method":"/iwf.v1.LocationService/Locate","outcome":"forbidden"`,
		`"audit":"access","requester":"",.*"error":"the token is not known"`)
	if strings.Contains(g.Log(), tokenOf("")) {
		t.Error("the log has a token")
	}
}

func TestBeyondLoopbackNeedsCredentials(t *testing.T) {
	t.Parallel()
	check := func(config string) rig.Result { return rig.Run(t, "", "check", "--offline", file(t, config)) }
	fails(t, check("admin: {listen: '0.0.0.0:0'}\nhttp: {listen: ':0'}"),
		":1: admin.listen: .*no credentials", ":2: http.listen: .*no credentials")
	fails(t, check("admin: {listen: '0.0.0.0:0'}\n"+users(t, tokenOnly, "admin")), "admin.listen: .*in the clear")
	shows(t, check("admin: {listen: '0.0.0.0:0', allow_anonymous: true}").Stdout, "^ok configuration")
}

func TestMutualTLSOnEveryConnectionAndItsRenewal(t *testing.T) {
	t.Parallel()
	rig.Binary(t)
	ours, next := tlstest.NewAuthority(t), tlstest.NewAuthority(t)
	own, server, port := ours.Issue("gateway"), ours.Issue("redis"), testenv.RedisPort(t)
	testenv.StartRedis(t, "tls-port "+port, "tls-cert-file "+server.Cert, "tls-key-file "+server.Key, "tls-ca-cert-file "+server.CA,
		"tls-auth-clients yes", "requirepass "+tokenOf("redis"))
	s, sip := &site{t: t}, "tls://"+rig.FreeAddress(t)
	peer := func(files tlsconf.Config) *lms.LMS {
		return s.newLMS(lms.Config{Listen: "tls://127.0.0.1:0", Gateway: sip, TLS: files})
	}
	s.lms = peer(ours.Issue("lms.example.org"))
	config := listeners(own) + users(t, withCertificate, "admin") + fmt.Sprintf(`store: rediss://127.0.0.1:%s/0
redis: {password: {env: REDIS_PASSWORD}, tls: %s}
mc:
  identity: %s
  listen: [%q]
  tls: %s
  peers: [{name: lms, identity: %q, address: %q, certificate_names: [lms.example.org]}]
`, port, tlsBlock(ours.Issue("gateway")), lms.DefaultGatewayIdentity, sip, tlsBlock(own), lms.DefaultIdentity, s.lms.Address())
	s.Gateway = rig.Serve(t, config, "REDIS_PASSWORD="+tokenOf("redis"))
	as := func(c tlsconf.Config, args ...string) rig.Result {
		return s.Try(append(args, "--ca", c.CA, "--cert", c.Cert, "--key", c.Key)...)
	}
	admin, renewed := ours.Issue("admin.example.org"), next.Issue("admin.example.org")
	forged := tlsconf.Config{Cert: renewed.Cert, Key: renewed.Key, CA: ours.File}

	shows(t, s.Log(), `WARN .*iwf.yaml:1: admin.tls.cert: is valid only until`) // a test's certificate lasts a day
	shows(t, as(admin, "map", "import", file(t, mappings)).Stdout, "^3 added")
	shows(t, as(admin, "locate", commander).Stdout, `^Position 40\.6892`)
	fails(t, s.Try("status"), "give --tls or --ca")
	fails(t, s.Try("status", "--ca", ours.File), "a token or a client certificate is needed")
	fails(t, as(forged, "status"), "cannot reach a gateway")
	if got, _, err := (caller{files: forged}).fetch(t, s.Gateway, "/metrics"); err == nil {
		t.Errorf("another authority's certificate got %d", got)
	}
	// These two have the LMS's address and its headers.
	if got := s.request(peer(ours.Issue("impostor")), "r-1", engine); got != 403 {
		t.Errorf("a certificate with another name got %d", got)
	}
	outsider := next.Issue("lms.example.org")
	outsider.CA = ours.File
	if got, err := peer(outsider).Request(t.Context(), "r-2", true, engine); err == nil {
		t.Errorf("another authority's certificate got %v", got)
	}

	fresh := next.Issue("gateway")
	replace := func(path, with string) { testenv.Must(t, os.WriteFile(path, []byte(read(t, with)), 0o600)) }
	replace(own.Cert, fresh.Cert)
	shows(t, reload(t, s.Gateway, config), "reload refused.*private key does not match")
	shows(t, as(admin, "status").Stdout, `^Store redis, rediss://\S+ up`)
	replace(own.Key, fresh.Key)
	shows(t, reload(t, s.Gateway, strings.ReplaceAll(config, tlsBlock(own), tlsBlock(tlsconf.Config{Cert: own.Cert, Key: own.Key, CA: next.File}))), "msg=reloaded")
	fails(t, as(admin, "status"), "certificate signed by unknown authority")
	shows(t, as(renewed, "status").Stdout, "^Holds mappings 3")
	if got, _, err := (caller{files: renewed}).fetch(t, s.Gateway, "/metrics"); got != http.StatusOK {
		t.Errorf("the renewed certificate got %d, %v", got, err)
	}
	if got := s.request(peer(next.Issue("lms.example.org")), "r-3", "sip:nobody@tetra.example.org"); got != 404 {
		t.Errorf("the LMS's renewed certificate got %d", got)
	}
	if strings.Contains(s.Log(), tokenOf("")) {
		t.Error("the log has a secret")
	}
}
