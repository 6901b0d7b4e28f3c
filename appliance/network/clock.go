package network

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/beevik/ntp"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/controller/machine"
)

const (
	pollInterval = 5 * time.Minute
	// firstRetry doubles with each failure, up to pollInterval.
	firstRetry   = 4 * time.Second
	queryTimeout = 2 * time.Second
	// The kernel slews by half a millisecond a second, so stepBeyond would take it 17 minutes.
	stepBeyond = 500 * time.Millisecond
)

// A clock keeps the machine's time by NTP. It asks no server but those it is given.
type clock struct {
	query   func(server string) (offset time.Duration, _ error)
	adjust  func(offset time.Duration) error
	log     *slog.Logger
	changed signal

	mu      sync.Mutex
	servers []string
	last    machine.Clock
	failure error
}

func newClock(adjust func(time.Duration) error, log *slog.Logger) *clock {
	return &clock{query: queryNTP, adjust: adjust, log: log, changed: newSignal()}
}

func (c *clock) follow(servers []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Equal(servers, c.servers) {
		c.servers, c.failure = servers, nil
		c.changed.raise()
	}
}

func (c *clock) status() (machine.Clock, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	status := c.last
	status.Now = time.Now().UTC()
	return status, c.failure
}

func (c *clock) run(ctx context.Context) {
	retry := firstRetry
	for pause := pollInterval; ; {
		select {
		case <-ctx.Done():
			return
		case <-c.changed:
			retry = firstRetry
		case <-time.After(pause):
		}
		if c.poll() {
			pause, retry = pollInterval, firstRetry
		} else {
			pause, retry = retry, min(2*retry, pollInterval)
		}
	}
}

func (c *clock) poll() (ok bool) {
	c.mu.Lock()
	servers := c.servers
	c.mu.Unlock()
	if len(servers) == 0 {
		return true
	}
	server, err := c.set(servers)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		c.last = machine.Clock{Server: server, SetAt: time.Now().UTC()}
	} else if c.failure == nil {
		c.log.Warn("cannot keep the time; still trying", "error", err)
	}
	c.failure = err
	return err == nil
}

type sample struct {
	server string
	offset time.Duration
}

// set believes the median, so that one wrong server among three is outvoted. Between two, the
// machine's own clock decides.
func (c *clock) set(servers []string) (believed string, err error) {
	var samples []sample
	for _, server := range servers {
		if offset, failure := c.query(server); failure == nil {
			samples = append(samples, sample{server, offset})
		} else {
			err = fmt.Errorf("no time server gives the time; %s: %w", server, failure)
		}
	}
	if len(samples) == 0 {
		return "", err
	}
	slices.SortFunc(samples, func(a, b sample) int { return cmp.Compare(a.offset, b.offset) })
	median := slices.MinFunc(samples[(len(samples)-1)/2:len(samples)/2+1], func(a, b sample) int {
		return cmp.Compare(a.offset.Abs(), b.offset.Abs())
	})
	if err := c.adjust(median.offset); err != nil {
		return "", fmt.Errorf("cannot set the clock: %w", err)
	}
	if median.offset.Abs() > stepBeyond {
		c.log.Info("stepped the clock", "by", median.offset, "server", median.server)
	}
	return median.server, nil
}

func queryNTP(server string) (time.Duration, error) {
	answer, err := ntp.QueryWithOptions(server, ntp.QueryOptions{Timeout: queryTimeout})
	if err != nil {
		return 0, err
	}
	return answer.ClockOffset, answer.Validate()
}

func adjustSystemClock(offset time.Duration) error {
	for _, request := range adjustments(offset) {
		if _, err := unix.Adjtimex(&request); err != nil {
			return err
		}
	}
	return nil
}

// adjustments step or slew the clock, and then declare it synchronized. While it is, the kernel
// copies it to the battery's clock every eleven minutes.
func adjustments(offset time.Duration) []unix.Timex {
	correct := unix.Timex{Modes: unix.ADJ_OFFSET_SINGLESHOT, Offset: offset.Microseconds()}
	if offset.Abs() > stepBeyond {
		correct = unix.Timex{Modes: unix.ADJ_SETOFFSET, Time: unix.NsecToTimeval(offset.Nanoseconds())}
	}
	return []unix.Timex{correct, {Modes: unix.ADJ_STATUS | unix.ADJ_MAXERROR, Maxerror: stepBeyond.Microseconds()}}
}
