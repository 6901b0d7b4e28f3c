package harness

import (
	"context"
	"net/http"

	"github.com/basalt-storage/basalt/test/nvmehost"
)

// NVMeHost is the host to which AttachNamespace attaches volumes, and HostNQN is its name.
const (
	NVMeHost = "nvme-tester"
	HostNQN  = "nqn.2026-01.test.basalt:tester"
)

// AttachNamespace attaches a volume to NVMeHost, which it creates if need be.
func (c *Client) AttachNamespace(ctx context.Context, volume string) (nvmehost.Target, error) {
	err := c.Do(ctx, http.MethodPost, "/hosts", Object{"name": NVMeHost, "nqns": []string{HostNQN}}, nil)
	if err != nil && StatusOf(err) != http.StatusConflict {
		return nvmehost.Target{}, err
	}
	var attachment struct {
		NSID uint32 `json:"nsid"`
	}
	if err := c.Do(ctx, http.MethodPost, "/volumes/"+volume+"/attachments", Object{"host": NVMeHost}, &attachment); err != nil {
		return nvmehost.Target{}, err
	}
	array, err := c.Array(ctx)
	return nvmehost.Target{Address: c.NVMePortal, Subsystem: array.NQN, Host: HostNQN, Namespace: attachment.NSID}, err
}

// Detach takes a volume from a host.
func (c *Client) Detach(ctx context.Context, volume, host string) error {
	return c.Do(ctx, http.MethodDelete, "/volumes/"+volume+"/attachments/"+host, nil, nil)
}
