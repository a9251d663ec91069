package node

import (
	"context"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/talker"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/requester"
)

func (n *Node) buildTETRA(_ context.Context, c *config.Config) (err error) {
	network, log := c.TETRA.Network, n.logs.Log
	if n.bearers, err = bearer.Build(network, n.Directory, log); err != nil {
		return c.Explain("tetra", err)
	}
	n.bearers.Link.Gateway = n.Gateway
	n.router = air.New(log, n.bearers.Bearers...)
	if n.cluster != nil {
		n.router.SetElsewhere(n.cluster)
	}
	mcc, mnc := uint16(network.MCC), uint16(network.MNC)
	if n.radios, err = radio.New(radio.Options{
		Config: c.TETRA.Radio, ISSI: network.ISSI, MCC: mcc, MNC: mnc,
		Gateway: n.Gateway, Directory: n.Directory, Air: n.router, Tap: &n.Tap, Log: log,
	}); err != nil {
		return err
	}
	n.Gateway.SetSource(idmap.HomeTETRA, n.radios)
	if n.requesters, err = requester.New(requester.Options{
		Config: c.TETRA.Requester, MCC: mcc, MNC: mnc,
		Gateway: n.Gateway, Directory: n.Directory, Air: n.router, Tap: &n.Tap, Log: log, Audit: n.logs.Audit,
	}); err != nil {
		return err
	}
	n.radios.SetRequesters(n.requesters)
	n.talker, err = talker.New(n.Gateway, n.Directory, &n.Tap)
	return err
}
