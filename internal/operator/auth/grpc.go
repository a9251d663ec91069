package auth

import (
	"context"

	"google.golang.org/grpc"
	grpccredentials "google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

// ServerOptions returns the options that put every method of a gRPC server under g.
func (g *Guard) ServerOptions() []grpc.ServerOption {
	unary := func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		ctx, err := g.authorize(ctx, credentialsOfCall(ctx), info.FullMethod)
		if err != nil {
			return nil, err
		}
		return handle(ctx, request)
	}
	stream := func(server any, s grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
		ctx, err := g.authorize(s.Context(), credentialsOfCall(s.Context()), info.FullMethod)
		if err != nil {
			return err
		}
		guarded := guardedStream{s, ctx}
		err = handle(server, guarded)
		if withdrawn := guarded.withdrawn(); withdrawn != nil {
			return withdrawn
		}
		return err
	}
	return []grpc.ServerOption{grpc.ChainUnaryInterceptor(unary), grpc.ChainStreamInterceptor(stream)}
}

func credentialsOfCall(ctx context.Context) (c credentials) {
	if values := metadata.ValueFromIncomingContext(ctx, "authorization"); len(values) > 0 {
		c.authorization = values[0]
	}
	if p, ok := peer.FromContext(ctx); ok {
		c.address = p.Addr.String()
		if info, ok := p.AuthInfo.(grpccredentials.TLSInfo); ok {
			c.names = tlsconf.PeerNames(&info.State)
		}
	}
	return c
}

// guardedStream passes no message either way once its caller's access is withdrawn.
type guardedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s guardedStream) Context() context.Context { return s.ctx }

func (s guardedStream) withdrawn() error {
	if s.ctx.Err() == nil {
		return nil
	}
	if reason, ok := status.FromError(context.Cause(s.ctx)); ok {
		return reason.Err()
	}
	return nil
}

func (s guardedStream) SendMsg(m any) error {
	if err := s.withdrawn(); err != nil {
		return err
	}
	return s.ServerStream.SendMsg(m)
}

func (s guardedStream) RecvMsg(m any) error {
	if err := s.ServerStream.RecvMsg(m); err != nil {
		return err
	}
	return s.withdrawn()
}
