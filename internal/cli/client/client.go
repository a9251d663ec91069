// Package client is the command line's end of the admin API.
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

// pingAfter is how long a gateway may be silent before the client asks whether it is there.
const pingAfter = 30 * time.Second

// Options says where a gateway is, and how to be let in.
type Options struct {
	// Address is HOST:PORT.
	Address string
	// TokenFile holds the token. Without it, IWF_TOKEN may.
	TokenFile string
	// TLS is implied by any of Files.
	TLS   bool
	Files tlsconf.Config
	// AllowPlaintext lets a token leave this machine without TLS.
	AllowPlaintext bool
}

// Client has the methods of the admin API's services.
type Client struct {
	iwfv1.MappingServiceClient
	iwfv1.LocationServiceClient
	iwfv1.GatewayServiceClient
	iwfv1.EmergencyServiceClient
	iwfv1.PolicyServiceClient
	iwfv1.GroupServiceClient
	iwfv1.HistoryServiceClient

	address string
	conn    *grpc.ClientConn
}

// New returns a client, which connects at its first call.
func New(o Options) (*Client, error) {
	host, _, err := net.SplitHostPort(o.Address)
	if err != nil {
		return nil, fmt.Errorf("--admin: %q is not HOST:PORT", o.Address)
	}
	transport, secure := insecure.NewCredentials(), o.TLS || o.Files.Enabled()
	if secure {
		keys, err := tlsconf.Load(o.Files)
		if err != nil {
			return nil, fmt.Errorf("--%w", err)
		}
		transport = credentials.NewTLS(keys.Client(host))
	}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingAfter}),
		// The answer to an import names every bad row.
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
	}
	token, err := secret.Secret{File: o.TokenFile}.Value()
	if err != nil {
		return nil, fmt.Errorf("--token-%w", err)
	}
	token = cmp.Or(token, strings.TrimSpace(os.Getenv("IWF_TOKEN")))
	if token != "" {
		if !secure && !o.AllowPlaintext && !auth.IsLoopback(o.Address) {
			return nil, fmt.Errorf("the token would go to %s in the clear: give --tls or --ca, or else --allow-plaintext", o.Address)
		}
		options = append(options, grpc.WithPerRPCCredentials(bearer(token)))
	}
	conn, err := grpc.NewClient("passthrough:///"+o.Address, options...)
	if err != nil {
		return nil, err
	}
	return &Client{
		iwfv1.NewMappingServiceClient(conn), iwfv1.NewLocationServiceClient(conn), iwfv1.NewGatewayServiceClient(conn),
		iwfv1.NewEmergencyServiceClient(conn), iwfv1.NewPolicyServiceClient(conn), iwfv1.NewGroupServiceClient(conn), iwfv1.NewHistoryServiceClient(conn),
		o.Address, conn,
	}, nil
}

// Close ends the connection.
func (c *Client) Close() error { return c.conn.Close() }

type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(b)}, nil
}

func (bearer) RequireTransportSecurity() bool { return false }

// Explain turns a call's gRPC status into words for a person. Call it before Close.
func (c *Client) Explain(err error) error {
	s, isStatus := status.FromError(err)
	// gRPC can fail a call a moment before the connection shows as failed.
	cause, ofConnection := strings.CutPrefix(s.Message(), "connection error: desc = ")
	switch {
	case err == nil || !isStatus:
		return err
	case s.Code() == codes.Unavailable && (ofConnection || c.conn.GetState() == connectivity.TransientFailure):
		cause = strings.TrimPrefix(strings.Trim(cause, `"`), "transport: Error while dialing: ")
		if strings.Contains(cause, "HTTP/1.1") {
			cause = "that is an HTTP port, and --admin takes the one in admin.listen"
		} else if strings.Contains(cause, " preface") || strings.Contains(cause, "write: ") {
			cause += " (if it has TLS, give --tls or --ca)"
		}
		return fmt.Errorf("cannot reach a gateway at %s: %s", c.address, cause)
	case s.Code() == codes.Unauthenticated:
		return fmt.Errorf("%s (see --token-file, IWF_TOKEN and --cert)", s.Message())
	case s.Code() == codes.Canceled:
		return errors.New("interrupted")
	}
	return errors.New(s.Message())
}

// Each gives f the messages of a stream until it ends.
func Each[Message any](stream grpc.ServerStreamingClient[Message], f func(*Message) error) error {
	for {
		message, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := f(message); err != nil {
			return err
		}
	}
}

// Follow is Each for a stream with no end of its own: an interrupt is no failure.
func Follow[Message any](ctx context.Context, stream grpc.ServerStreamingClient[Message], f func(*Message) error) error {
	if err := Each(stream, f); !errors.Is(ctx.Err(), context.Canceled) {
		return err
	}
	return nil
}
