package harness

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

const (
	// Host is the host to which Provision attaches volumes, and Initiator is its IQN.
	Host      = "tester"
	Initiator = "iqn.2026-01.test.basalt:tester"

	pollInterval   = 100 * time.Millisecond
	requestTimeout = 2 * time.Minute
)

// Object is a JSON object.
type Object = map[string]any

// A Client speaks REST. It shares no types with the server, so a renamed field fails a test.
type Client struct {
	URL   string // scheme, host and port
	Token string
	// The array's addresses for iSCSI and NVMe/TCP, as reached from here.
	Portal, NVMePortal string
}

// The arrays are the tests' own, on loopback, and their certificates are self-signed.
var web = &http.Client{
	Timeout:   requestTimeout,
	Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true},
}

// A StatusError is an answer other than success.
type StatusError struct {
	Request string
	Status  int
	Body    string
}

func (e *StatusError) Error() string { return fmt.Sprintf("%s: %d %s", e.Request, e.Status, e.Body) }

// StatusOf returns the HTTP status that caused err, or 0.
func StatusOf(err error) int {
	if refusal, ok := errors.AsType[*StatusError](err); ok {
		return refusal.Status
	}
	return 0
}

// Do sends body to a path under /api/v1 and decodes the reply into answer. Either may be nil.
func (c *Client) Do(ctx context.Context, method, path string, body, answer any) error {
	return c.do(ctx, method, "/api/v1"+path, body, answer)
}

func (c *Client) do(ctx context.Context, method, path string, body, answer any) error {
	var sent bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&sent).Encode(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, &sent)
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	response, err := web.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	received, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return err
	case response.StatusCode >= http.StatusMultipleChoices:
		return &StatusError{Request: method + " " + path, Status: response.StatusCode, Body: string(received)}
	case answer == nil:
		return nil
	}
	return json.Unmarshal(received, answer)
}

// Eventually repeats try until it succeeds. If ctx ends first, it returns try's last error.
func Eventually(ctx context.Context, try func() error) error {
	for {
		err := try()
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", context.Cause(ctx), err)
		case <-time.After(pollInterval):
		}
	}
}

// AwaitReady waits for /healthz.
func (c *Client) AwaitReady(ctx context.Context) error {
	return Eventually(ctx, func() error { return c.do(ctx, http.MethodGet, "/healthz", nil, nil) })
}

// Array is the answer to GET /array.
type Array struct {
	State          string   `json:"state"`
	Reason         string   `json:"reason"`
	MissingDrives  []string `json:"missing_drives"`
	IQN            string   `json:"iqn"`
	NQN            string   `json:"nqn"`
	RawBytes       int64    `json:"raw_bytes"`
	UsableBytes    int64    `json:"usable_bytes"`
	WrittenBytes   int64    `json:"written_bytes"`
	StoredBytes    int64    `json:"stored_bytes"`
	ReductionRatio float64  `json:"reduction_ratio"`

	WriteMode    string `json:"write_mode"`
	ModeSwitches int64  `json:"mode_switches"`
	Cache        struct {
		LogicalBytes int64 `json:"logical_bytes"`
		MemoryBytes  int64 `json:"memory_bytes"`
		Hits         int64 `json:"hits"`
		Misses       int64 `json:"misses"`
	} `json:"cache"`

	HostWrittenBytes    int64   `json:"host_written_bytes"`
	ReducedWrittenBytes int64   `json:"reduced_written_bytes"`
	DriveWrittenBytes   int64   `json:"drive_written_bytes"`
	Collections         int64   `json:"collections"`
	CollectionSeconds   float64 `json:"collection_seconds"`
	MarkSeconds         float64 `json:"mark_seconds"`
	DriveReads          int64   `json:"drive_reads"`
	DriveReadBytes      int64   `json:"drive_read_bytes"`
	Containers          int64   `json:"containers"`
	RebuildProgress     float64 `json:"rebuild_progress"`
}

// Array returns the array's state and space.
func (c *Client) Array(ctx context.Context) (Array, error) {
	var array Array
	err := c.Do(ctx, http.MethodGet, "/array", nil, &array)
	return array, err
}

// Job is the answer to GET /jobs/{id}.
type Job struct {
	ID       string  `json:"id"`
	State    string  `json:"state"`
	Error    string  `json:"error"`
	Progress float64 `json:"progress"`

	SentBytes int64  `json:"sent_bytes"`
	Waiting   string `json:"waiting"`

	Scrub struct {
		Repaired int64 `json:"repaired"`
		Lost     int64 `json:"lost"`
	} `json:"scrub"`
}

// RunJob makes a request that starts a job, waits for the job, and fails if it does.
func (c *Client) RunJob(ctx context.Context, method, path string, body any) (Job, error) {
	var job Job
	err := c.Do(ctx, method, path, body, &job)
	for err == nil && job.State == "running" {
		time.Sleep(pollInterval)
		err = c.Do(ctx, http.MethodGet, "/jobs/"+job.ID, nil, &job)
	}
	if err == nil && job.State != "done" {
		err = fmt.Errorf("the job of %s %s is %s: %s", method, path, job.State, job.Error)
	}
	return job, err
}

// Provision creates a volume and attaches it to Host.
func (c *Client) Provision(ctx context.Context, volume string, size int64) (Disk, error) {
	if err := c.Do(ctx, http.MethodPost, "/volumes", Object{"name": volume, "size": size}, nil); err != nil {
		return Disk{}, err
	}
	return c.Attach(ctx, volume)
}

// Attach attaches a volume to Host, which it creates if need be.
func (c *Client) Attach(ctx context.Context, volume string) (Disk, error) {
	err := c.Do(ctx, http.MethodPost, "/hosts", Object{"name": Host, "iqns": []string{Initiator}}, nil)
	if err != nil && StatusOf(err) != http.StatusConflict {
		return Disk{}, err
	}
	var attachment struct {
		LUN int `json:"lun"`
	}
	if err := c.Do(ctx, http.MethodPost, "/volumes/"+volume+"/attachments", Object{"host": Host}, &attachment); err != nil {
		return Disk{}, err
	}
	array, err := c.Array(ctx)
	return Disk{Portal: c.Portal, Target: array.IQN, Initiator: Initiator, LUN: attachment.LUN}, err
}

// Purge detaches a volume from Host, and deletes it for good.
func (c *Client) Purge(ctx context.Context, volume string) error {
	if err := c.Detach(ctx, volume, Host); err != nil {
		return err
	}
	return c.Do(ctx, http.MethodDelete, "/volumes/"+volume+"?purge=true", nil, nil)
}

// Set changes settings.
func (c *Client) Set(ctx context.Context, settings Object) error {
	return c.Do(ctx, http.MethodPatch, "/settings", settings, nil)
}

// Clone makes a clone of a volume, and attaches it to Host.
func (c *Client) Clone(ctx context.Context, source, volume string) (Disk, error) {
	if err := c.Do(ctx, http.MethodPost, "/volumes", Object{"name": volume, "source": source}, nil); err != nil {
		return Disk{}, err
	}
	return c.Attach(ctx, volume)
}
