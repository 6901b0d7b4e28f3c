package manage

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/nvmehost"
)

func nqnOf(host int) string { return fmt.Sprint("nqn.2026-01.test:h", host) }

// whileBusy does some work while every host reads each of its volumes once a second, so that the array
// has all of them to count, rank and save.
func whileBusy(ctx context.Context, array *harness.Server, work func() error) error {
	status, err := array.Array(ctx)
	if err != nil {
		return err
	}
	var reads []func() error
	block := make([]byte, 4096)
	for n := range managedHosts {
		var host struct{ Attachments []struct{ NSID uint32 } }
		if err := array.Do(ctx, http.MethodGet, fmt.Sprint("/hosts/h", n), nil, &host); err != nil {
			return err
		}
		target := nvmehost.Target{Address: array.NVMePortal, Subsystem: status.NQN, Host: nqnOf(n)}
		session, err := nvmehost.Connect(target, nvmehost.Options{}, 1)
		if err != nil {
			return err
		}
		defer session.Close()
		for _, at := range host.Attachments {
			namespace := target
			namespace.Namespace = at.NSID
			reads = append(reads, func() error { return session.Queues[0].Must(namespace.Read(block, 0)) })
		}
	}
	busy, stop := context.WithCancel(ctx)
	ended := make(chan error)
	go func() { ended <- repeat(busy, reads) }()
	err = work()
	stop()
	if readErr := <-ended; readErr != nil {
		return readErr
	}
	return err
}

func repeat(ctx context.Context, reads []func() error) error {
	for seconds := time.Tick(time.Second); ; {
		for _, read := range reads {
			if err := read(); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-seconds:
		}
	}
}
