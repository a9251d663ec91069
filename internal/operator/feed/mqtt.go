package feed

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
)

const (
	mqtt311     = 4
	atLeastOnce = 1
	keepAlive   = 15 * time.Second
	// maxIncoming bounds a packet from the broker, which has nothing to send but acknowledgements.
	maxIncoming = 64 << 10
)

// broker is a session with an MQTT broker. The library neither reconnects nor keeps anything for a later
// session: what it would send again then, policy may have forbidden since.
type broker struct {
	*socket
	client mqtt.Client
}

func connectBroker(ctx context.Context, s *socket, user, password string) (connection, error) {
	options := mqtt.NewClientOptions().
		AddBroker("tcp://feed"). // only a label: the connection is made already
		SetCustomOpenConnectionFn(func(*url.URL, mqtt.ClientOptions) (net.Conn, error) { return s.Conn, nil }).
		SetConnectionLostHandler(func(_ mqtt.Client, err error) { _ = s.abort(err) }).
		// A broker drops the older of two clients with one ID, and each node, and iwf check, is a client.
		SetClientID("iwf" + rand.Text()[:20]).
		SetUsername(user).SetPassword(password).SetProtocolVersion(mqtt311).
		SetCleanSession(true).SetAutoReconnect(false).
		SetKeepAlive(keepAlive).SetConnectTimeout(dialTime).SetWriteTimeout(sendTime)
	options.MaxIncomingPacketSize = maxIncoming
	b := &broker{s, mqtt.NewClient(options)}
	connected := b.client.Connect()
	err := b.await(ctx, connected)
	if err == nil {
		return b, nil
	}
	connected.Wait() // at once, as its connection is closed
	b.close()
	if errors.Is(err, packets.ErrorRefusedNotAuthorised) || errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword) {
		return nil, fmt.Errorf("the broker refused the login (%w): check user and password", err)
	}
	return nil, fmt.Errorf("no MQTT session: %w", err)
}

// await ends the connection unless the token's work succeeds.
func (b *broker) await(ctx context.Context, t mqtt.Token) error {
	select {
	case <-t.Done():
		if err := t.Error(); err != nil {
			return b.abort(err)
		}
		return nil
	case <-b.ctx.Done():
		return context.Cause(b.ctx)
	case <-ctx.Done():
		return b.abort(context.Cause(ctx))
	}
}

func (b *broker) send(ctx context.Context, messages []message) error {
	ctx, cancel := context.WithTimeoutCause(ctx, sendTime, errStalled)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = b.abort(context.Cause(ctx)) })()
	tokens := make([]mqtt.Token, len(messages))
	for i, m := range messages {
		if b.ctx.Err() != nil {
			return context.Cause(b.ctx)
		}
		// Nothing is retained: a broker would hand it out after policy or an erasure had withdrawn it.
		tokens[i] = b.client.Publish(m.topic, atLeastOnce, false, m.body)
	}
	for _, t := range tokens {
		if err := b.await(ctx, t); err != nil {
			return err
		}
	}
	return nil
}

func (b *broker) close() {
	const waitMilliseconds = 250
	// Also after an abort: the library's goroutines take no notice of a connection that was closed under them.
	b.client.Disconnect(waitMilliseconds)
	_ = b.abort(net.ErrClosed)
}
