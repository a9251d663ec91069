package admin

import (
	"context"
	"crypto/tls"
	"time"

	"go.opentelemetry.io/contrib/instrumentation/google.golang.org/grpc/otelgrpc"
	"go.opentelemetry.io/contrib/instrumentation/google.golang.org/grpc/otelgrpc/filters"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

const (
	streamsPerConnection = 1024
	handshakeTime        = 10 * time.Second
	// streamWindow is fixed, because gRPC's own estimate costs a ping for each frame of the link.
	streamWindow = 1 << 20
	// A connector that vanishes is noticed within the sum of these.
	pingAfter, pingWait = 10 * time.Second, 10 * time.Second
	// fastestPing is what clients may do.
	fastestPing = 5 * time.Second
)

// Server is the gRPC server, with health and reflection. Other services may be
// registered on it before Serve, and are guarded like its own.
type Server struct {
	*grpc.Server
	api    *API
	health *health.Server
}

// NewServer returns a server of api. With nil keys it has no TLS.
func NewServer(api *API, guard *auth.Guard, keys *tlsconf.Keys) *Server {
	options := append(guard.ServerOptions(),
		// The link is one endless call that carries every report: a span of it would tell nothing.
		grpc.StatsHandler(otelgrpc.NewServerHandler(otelgrpc.WithFilter(
			filters.None(filters.HealthCheck(), filters.ServiceName("iwf.v1.LinkService"))))),
		grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(4*streamWindow),
		grpc.MaxConcurrentStreams(streamsPerConnection),
		grpc.ConnectionTimeout(handshakeTime),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingAfter, Timeout: pingWait}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: fastestPing, PermitWithoutStream: true}))
	if keys != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(keys.Server(tls.VerifyClientCertIfGiven, "h2"))))
	}
	s := &Server{Server: grpc.NewServer(options...), api: api, health: health.NewServer()}
	iwfv1.RegisterMappingServiceServer(s, api)
	iwfv1.RegisterLocationServiceServer(s, api)
	iwfv1.RegisterGatewayServiceServer(s, api)
	iwfv1.RegisterEmergencyServiceServer(s, api)
	iwfv1.RegisterPolicyServiceServer(s, api)
	iwfv1.RegisterGroupServiceServer(s, api)
	iwfv1.RegisterHistoryServiceServer(s, api)
	grpc_health_v1.RegisterHealthServer(s, s.health)
	reflection.Register(s)
	return s
}

// Drain tells health checks that the server is going, and ends the API's endless streams.
func (s *Server) Drain() {
	s.health.Shutdown()
	s.api.EndStreams()
}

// Shutdown drains, lets calls finish for as long as ctx lasts, and stops.
func (s *Server) Shutdown(ctx context.Context) {
	s.Drain()
	defer context.AfterFunc(ctx, s.Stop)()
	s.GracefulStop()
}
