package harness

import (
	"context"
	"net/http"
)

// ReplicationToken makes one for another array. It can be called once.
func (c *Client) ReplicationToken(ctx context.Context) (string, error) {
	var made struct {
		Token string `json:"token"`
	}
	err := c.Do(ctx, http.MethodPost, "/tokens", Object{"name": "peer", "role": "replication"}, &made)
	return made.Token, err
}

// SendNew takes a snapshot, sends it to a remote, and waits until it is there.
func (c *Client) SendNew(ctx context.Context, volume, snapshot, remote string) (Job, error) {
	snapshots := "/volumes/" + volume + "/snapshots"
	if err := c.Do(ctx, http.MethodPost, snapshots, Object{"name": snapshot}, nil); err != nil {
		return Job{}, err
	}
	return c.RunJob(ctx, http.MethodPost, snapshots+"/"+snapshot+"/send", Object{"remote": remote})
}
