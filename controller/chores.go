package controller

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// A housekeeper does what nobody asks for. Each round starts from the state of the array, not
// from events, so it is the same after a restart as before.
type housekeeper struct {
	*Controller
	scrubAfter time.Duration   // an uptime
	retryAfter time.Duration   // an uptime
	raised     map[string]bool // the alerts that have been logged
	complaint  string
	paths      []string // the candidates, as last seen
}

func (c *Controller) keepHouse(ctx context.Context) {
	h := housekeeper{Controller: c}
	for {
		h.announceAlerts(ctx)
		select {
		case <-ctx.Done():
			return
		case <-time.After(choreInterval):
		}
		h.complain(h.round(ctx))
	}
}

func (h *housekeeper) round(ctx context.Context) error {
	lookErr := h.lookForDrives()
	a := h.array.Load()
	if a == nil || a.isHeld() {
		return lookErr
	}
	a.saveClock(a.ageSavePause())
	a.timeRebuild(a.engine.Status())
	a.retryCaches()
	a.runSchedules()
	h.scrubber.saveBookmark(bookmarkInterval)
	otherErr := errors.Join(h.takeUpScrub(), h.scrubIfDue(a), h.audit.save(), a.clearLossesBeyondEnds(), a.noteHealing())
	for ctx.Err() == nil {
		if purged, err := a.purgeOneExpired(); !purged {
			return errors.Join(lookErr, otherErr, err)
		}
	}
	return nil
}

// complain logs an error once, however many rounds it lasts.
func (h *housekeeper) complain(err error) {
	if err == nil {
		h.complaint = ""
	} else if err.Error() != h.complaint {
		h.complaint = err.Error()
		h.config.Log.Warn("housekeeping failed", "error", err)
	}
}

func (h *housekeeper) lookForDrives() error {
	a := h.array.Load()
	if a != nil && !a.lacksDrives() && !h.straysMayHaveChanged() {
		return nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if now := h.config.Uptime(); now >= h.retryAfter {
		h.retryAfter, h.tried = now+driveRetry, "" // what kept the array down, or a drive out, may have passed
		if a != nil && slices.Contains([]engine.State{engine.Failed, engine.ReadOnly}, a.engine.Status().State) {
			h.retryFailed(a)
		}
	}
	_, err := h.rescan()
	return err
}

// straysMayHaveChanged spares other people's drives a look in every round, which locks them for a moment.
func (h *housekeeper) straysMayHaveChanged() bool {
	before := h.paths
	h.paths, _ = h.config.Candidates() // the look itself reports an error
	return !slices.Equal(h.paths, before) || len(h.rack.strays()) > 0 && h.config.Uptime() >= h.retryAfter
}

func (h *housekeeper) scrubIfDue(a *Array) error {
	if h.jobs.isRunning(scrubJob) { // first, since its end moves the schedule
		return nil
	}
	now, running := a.clock.Read(), h.config.Uptime()
	due := a.scrubState().due(now)
	if due.IsZero() || now.Wall.Before(due) || running < h.scrubAfter {
		return nil
	}
	h.scrubAfter = running + scrubRetry
	_, err := h.Scrub()
	return err
}

func (h *housekeeper) announceAlerts(ctx context.Context) {
	raised, alerts := map[string]bool{}, h.alerts()
	if a := h.array.Load(); a != nil {
		h.notify(ctx, a, alerts)
	}
	for _, alert := range alerts {
		if raised[alert.key()] = true; !h.raised[alert.key()] {
			h.config.Log.Warn("alert", "kind", alert.Kind, "severity", alert.Severity, "message", alert.Message)
		}
	}
	h.raised = raised
}
