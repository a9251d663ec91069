// Command connector is an example of a link connector: the program that joins
// the gateway to a vendor's library, such as that of Dimetra's Short Data Router.
//
// Copy it, and replace simulated.go with calls to the library. The other files
// need only the gateway's published API.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

func main() {
	admin := flag.String("admin", "127.0.0.1:50051", "the gateway's admin listener")
	bearer := flag.String("bearer", "", "the link's name, if the gateway has several")
	ca := flag.String("ca", "", "use TLS, and trust the authority in this file")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := connect(ctx, *admin, *bearer, *ca, os.Getenv("IWF_TOKEN"))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "connector:", err)
		os.Exit(1)
	}
}

// connect runs the connector until ctx ends. A token needs the role connector.
func connect(ctx context.Context, admin, bearer, ca, token string) (err error) {
	transport := insecure.NewCredentials()
	if ca != "" {
		if transport, err = credentials.NewClientTLSFromFile(ca, ""); err != nil {
			return err
		}
	}
	conn, err := grpc.NewClient(admin, grpc.WithTransportCredentials(transport))
	if err != nil {
		return err
	}
	if token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
	}
	c := connector{gateway: iwfv1.NewLinkServiceClient(conn), bearer: bearer, library: openLibrary(ctx)}
	c.run(ctx)
	return conn.Close()
}
