// Package peer is the protocol by which one array uses another as a [copying.Store], over HTTP.
//
// Each step is a request of its own, so nothing is held between two but what a [copying.Reception] names.
// The steps of a copy are JSON, and its data is in the encoding of package delta. docs/internals/replication.md lists the routes.
package peer

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Prefix starts the path of every route.
const Prefix = "/replication/v1/"

const (
	// maxBody is that of a full batch of frames. Every other request and answer is shorter.
	maxBody = 16 + delta.MaxBatch*(delta.MaxChangeSize+delta.MaxFrameSize)
	// bodyPatience lets a full body cross a link that several copies share at the lowest limit.
	bodyPatience = 4 * time.Minute
	// maxRequests at once leave half of the server's connections to administrators.
	maxRequests = 64
)

// Greeting says which array answers.
type Greeting struct {
	Array string `json:"array"`
}

// A problem is a refusal on the wire.
type problem struct {
	Detail string `json:"detail"`
}

type handler struct {
	copying.Store
	memory   *buffer.Pool
	requests atomic.Int32
}

// A step answers a body, with bytes or with what JSON can encode.
type step func(r *http.Request, body []byte) (any, error)

// NewHandler serves a store to callers that have been authorised. The pool bounds the memory of their bodies.
func NewHandler(array string, store copying.Store, memory *buffer.Pool) http.Handler {
	h, mux := &handler{Store: store, memory: memory}, http.NewServeMux()
	for route, do := range map[string]step{
		"hello":   func(*http.Request, []byte) (any, error) { return Greeting{array}, nil },
		"begin":   withJSON(store.Begin),
		"publish": withJSON(store.Publish),
		"list":    withJSON(store.List),
		"abandon": withJSON(func(ctx context.Context, snapshot catalog.UID) (any, error) { return nil, store.Abandon(ctx, snapshot) }),

		"sinks/{uid}/offer": withUID(h.offer), "sinks/{uid}/put": withUID(h.put), "sinks/{uid}/settle": withUID(h.settle),
		"sources/{uid}/changes": withUID(h.changes), "sources/{uid}/frames": withUID(h.frames),
	} {
		mux.HandleFunc("POST "+Prefix+route, func(w http.ResponseWriter, r *http.Request) { h.serve(w, r, do) })
	}
	return mux
}

func withJSON[I, O any](do func(context.Context, I) (O, error)) step {
	return func(r *http.Request, body []byte) (any, error) {
		var in I
		if err := json.Unmarshal(body, &in); err != nil {
			return nil, refusal.New(refusal.Invalid, "the request is malformed: %.200v", err)
		}
		return do(r.Context(), in)
	}
}

func withUID(do func(context.Context, catalog.UID, *base.Decoder) ([]byte, error)) step {
	return func(r *http.Request, body []byte) (any, error) {
		var uid catalog.UID
		if uid.UnmarshalText([]byte(r.PathValue("uid"))) != nil {
			return nil, refusal.New(refusal.Invalid, "the path has no id")
		}
		return do(r.Context(), uid, &base.Decoder{Rest: body})
	}
}

func (h *handler) serve(w http.ResponseWriter, r *http.Request, do step) {
	defer h.requests.Add(-1)
	if h.requests.Add(1) > maxRequests {
		w.Header().Set("Connection", "close")
		RefuseWith(w, http.StatusTooManyRequests, copying.ErrBusy.Error())
		return
	}
	if r.ContentLength < 0 || r.ContentLength > int64(maxBody) {
		Refuse(w, refusal.New(refusal.Invalid, "a body states its length, which is at most %d bytes", maxBody))
		return
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(bodyPatience)) // else the server's own holds
	room := int(r.ContentLength)
	if r.Pattern == "POST "+Prefix+"sources/{uid}/frames" {
		room = maxBody // for its answer
	}
	loan := h.memory.Await(r.Context(), room)
	if loan == nil {
		return
	}
	defer loan.Release()
	var answer any
	_, err := io.ReadFull(r.Body, loan.Bytes[:r.ContentLength])
	if err == nil {
		answer, err = do(r, loan.Bytes[:r.ContentLength])
	}
	wire, isWire := answer.([]byte)
	if err == nil && !isWire {
		wire, err = json.Marshal(answer)
	}
	if err != nil {
		Refuse(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(wire)))
	_, _ = w.Write(wire) // the caller asks again
}

// Refuse answers with an error, and says by its status whether that may pass.
func Refuse(w http.ResponseWriter, err error) {
	status := http.StatusServiceUnavailable
	if r, refused := errors.AsType[*refusal.Error](refusal.Explain(err)); refused {
		status = r.Cause.HTTPStatus()
	} else if errors.Is(err, delta.ErrMalformed) || errors.Is(err, engine.ErrDamaged) {
		status = http.StatusUnprocessableEntity
	}
	RefuseWith(w, status, err.Error())
}

// RefuseWith is for those who guard the handler.
func RefuseWith(w http.ResponseWriter, status int, detail string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(problem{detail})
}

func (h *handler) offer(ctx context.Context, session catalog.UID, d *base.Decoder) ([]byte, error) {
	changes, err := delta.TakeChanges(d, delta.MaxBatch)
	if err != nil {
		return nil, err
	}
	lacking, err := h.Sink(session).Offer(ctx, changes)
	bits := make([]byte, base.DivideUp(len(lacking), 8))
	for i, lacks := range lacking {
		bits[i/8] |= byte(base.Flag(lacks, 1<<(i%8)))
	}
	return bits, err
}

func (h *handler) put(ctx context.Context, session catalog.UID, d *base.Decoder) ([]byte, error) {
	changes, err := delta.TakeChanges(d, delta.MaxBatch)
	if err != nil {
		return nil, err
	}
	frames, err := delta.TakeFrames(d, changes)
	if err != nil {
		return nil, err
	}
	return nil, h.Sink(session).Put(ctx, changes, frames)
}

func takeBlock(d *base.Decoder) (int64, error) {
	if block := int64(d.Uint(8)); !d.Short && block >= 0 {
		return block, nil
	}
	return 0, delta.ErrMalformed
}

func (h *handler) settle(ctx context.Context, session catalog.UID, d *base.Decoder) ([]byte, error) {
	before, err := takeBlock(d)
	if err != nil {
		return nil, err
	}
	return nil, h.Sink(session).Settle(ctx, before)
}

func (h *handler) changes(ctx context.Context, snapshot catalog.UID, d *base.Decoder) ([]byte, error) {
	from, err := takeBlock(d)
	if err != nil {
		return nil, err
	}
	changes, next, err := h.Source(snapshot).Changes(ctx, from)
	var e base.Encoder
	e.Uint(8, uint64(next))
	return delta.AppendChanges(e, changes), err
}

func (h *handler) frames(ctx context.Context, snapshot catalog.UID, d *base.Decoder) ([]byte, error) {
	wanted, err := delta.TakeChanges(d, delta.MaxBatch)
	if err != nil {
		return nil, err
	}
	frames, err := h.Source(snapshot).Frames(ctx, wanted, make([]byte, len(wanted)*base.BlockSize))
	if err != nil {
		return nil, err
	}
	return delta.AppendFrames(nil, wanted, frames), nil
}
