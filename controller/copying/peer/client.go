package peer

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/delta"
)

// A Client is another array, as a [copying.Store]. It believes nothing of an answer that it has not checked.
type Client struct {
	// URL has no path.
	URL, Token string
	// Transport follows no redirect, which could take the token elsewhere.
	Transport http.RoundTripper
}

var _ copying.Store = (*Client)(nil)

func (c *Client) call(ctx context.Context, route string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL+Prefix+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	request.Header["Idempotency-Key"] = nil // so that it is sent again if an idle connection proves to be closed
	response, err := c.Transport.RoundTrip(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return nil, wrapped.Err
	} else if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer := bytes.NewBuffer(make([]byte, 0, min(max(response.ContentLength, 0), int64(maxBody))+bytes.MinRead))
	if _, err = answer.ReadFrom(io.LimitReader(response.Body, int64(maxBody))); err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		return nil, refusalOf(response.StatusCode, answer.Bytes())
	}
	return answer.Bytes(), nil
}

func refusalOf(status int, body []byte) error {
	if status == http.StatusTooManyRequests {
		return copying.ErrBusy
	}
	var p problem
	if json.Unmarshal(body, &p) != nil || p.Detail == "" {
		if p.Detail = http.StatusText(status); status < http.StatusInternalServerError {
			p.Detail += ", so it is no Basalt array, or one whose release cannot replicate"
		}
	}
	cause := refusal.Conflict
	if status == http.StatusInsufficientStorage {
		cause = refusal.Full
	} else if status >= http.StatusInternalServerError || status == http.StatusRequestTimeout {
		cause = refusal.Unavailable
	}
	return refusal.New(cause, "the remote says: %.400s", shell.Printable(p.Detail))
}

func ask[O any](ctx context.Context, c *Client, route string, in any) (out O, _ error) {
	body, err := json.Marshal(in)
	if err == nil {
		body, err = c.call(ctx, route, body)
	}
	if err == nil && json.Unmarshal(body, &out) != nil {
		err = errNonsense(route)
	}
	return out, err
}

func errNonsense(route string) error {
	return fmt.Errorf("%w: the remote's answer to %q makes no sense", delta.ErrMalformed, route)
}

// Hello finds out whether the address and the token are right.
func (c *Client) Hello(ctx context.Context) (Greeting, error) {
	return ask[Greeting](ctx, c, "hello", nil)
}

func (c *Client) Begin(ctx context.Context, offer copying.Offer) (copying.Reception, error) {
	r, err := ask[copying.Reception](ctx, c, "begin", offer)
	if err == nil && (r.From < 0 || r.From > delta.Blocks(offer.SizeBytes)) {
		err = errNonsense("begin")
	}
	return r, err
}

func (c *Client) Publish(ctx context.Context, d copying.Delivery) ([]bool, error) {
	latest, err := ask[[]bool](ctx, c, "publish", d)
	if err == nil && len(latest) != len(d.Offers) {
		err = errNonsense("publish")
	}
	return latest, err
}

func (c *Client) Abandon(ctx context.Context, snapshot catalog.UID) error {
	_, err := ask[any](ctx, c, "abandon", snapshot)
	return err
}

func (c *Client) List(ctx context.Context, after catalog.UID) ([]copying.Snapshot, error) {
	some, err := ask[[]copying.Snapshot](ctx, c, "list", after)
	for i := 0; i < len(some) && err == nil; i++ {
		if some[i].Check() != nil || bytes.Compare(some[i].UID[:], after[:]) <= 0 {
			err = errNonsense("list")
		}
		after = some[i].UID
	}
	return some, err
}

func (c *Client) Sink(session catalog.UID) delta.Sink {
	return remote{c, "sinks/" + session.String()}
}

func (c *Client) Source(snapshot catalog.UID) delta.Source {
	return remote{c, "sources/" + snapshot.String()}
}

// remote is a sink or a source.
type remote struct {
	client *Client
	path   string
}

func block(number int64) (e base.Encoder) {
	e.Uint(8, uint64(number))
	return e
}

func (r remote) Offer(ctx context.Context, changes []delta.Change) ([]bool, error) {
	bits, err := r.client.call(ctx, r.path+"/offer", delta.AppendChanges(nil, changes))
	if err != nil {
		return nil, err
	} else if len(bits) != base.DivideUp(len(changes), 8) {
		return nil, errNonsense("offer")
	}
	lacking := make([]bool, len(changes))
	for i := range lacking {
		lacking[i] = bits[i/8]&(1<<(i%8)) != 0
	}
	return lacking, nil
}

func (r remote) Put(ctx context.Context, changes []delta.Change, frames []delta.Frame) error {
	size := 16 + len(changes)*(delta.MaxChangeSize+3)
	for _, f := range frames {
		size += len(f.Bytes)
	}
	_, err := r.client.call(ctx, r.path+"/put", delta.AppendFrames(delta.AppendChanges(make([]byte, 0, size), changes), changes, frames))
	return err
}

func (r remote) Settle(ctx context.Context, before int64) error {
	_, err := r.client.call(ctx, r.path+"/settle", block(before))
	return err
}

func (r remote) Changes(ctx context.Context, from int64) ([]delta.Change, int64, error) {
	answer, err := r.client.call(ctx, r.path+"/changes", block(from))
	if err != nil {
		return nil, 0, err
	}
	d := &base.Decoder{Rest: answer}
	next := int64(d.Uint(8))
	changes, err := delta.TakeChanges(d, delta.MaxChanges)
	return changes, next, err
}

func (r remote) Frames(ctx context.Context, wanted []delta.Change, _ []byte) ([]delta.Frame, error) {
	answer, err := r.client.call(ctx, r.path+"/frames", delta.AppendChanges(nil, wanted))
	if err != nil {
		return nil, err
	}
	return delta.TakeFrames(&base.Decoder{Rest: answer}, wanted)
}
