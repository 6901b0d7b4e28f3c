package serve

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/basalt-storage/basalt/mgmt/local"
)

// The server's directory stands in for the firmware's console. Whoever can make a file there could also
// erase the drives, and no request to the API makes one. The server removes the request, and leaves an answer.
const (
	liftRequestFile = "lift-purge-delay"
	liftAnswerFile  = "lift-purge-delay.answer"

	liftPoll     = 500 * time.Millisecond
	liftPatience = time.Minute
)

type liftAnswer struct{ Outcome, Error string }

// Lift is `basalt lift-purge-delay`.
type Lift struct{}

// Run asks the server that runs in the directory, and waits for its answer.
func (Lift) Run(ctx context.Context, env *Environment) error {
	if _, err := local.Find(env.Dir); err != nil {
		return fmt.Errorf("%w; on the firmware, type lift at the machine's console", err)
	}
	request, answered := filepath.Join(env.Dir, liftRequestFile), filepath.Join(env.Dir, liftAnswerFile)
	if err := os.Remove(answered); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.WriteFile(request, nil, 0o600); err != nil {
		return err
	}
	defer os.Remove(request) // if it was never taken
	defer os.Remove(answered)
	ctx, cancel := context.WithTimeout(ctx, liftPatience)
	defer cancel()
	for ticks := time.Tick(liftPoll / 5); ; {
		var answer liftAnswer
		if text, err := os.ReadFile(answered); err == nil && json.Unmarshal(text, &answer) == nil {
			if answer.Error != "" {
				return errors.New(answer.Error)
			}
			_, err := fmt.Fprintln(env.Out, answer.Outcome)
			return err
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			return errors.New("the server has not answered: see its log, and basalt array settings")
		}
	}
}

// answerLifts serves requests until ctx ends.
func (d *directory) answerLifts(ctx context.Context, lift func() (string, error)) {
	for ticks := time.Tick(liftPoll); ; {
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
		if os.Remove(d.file(liftRequestFile)) != nil {
			continue
		}
		outcome, err := lift()
		answer := liftAnswer{Outcome: outcome}
		if err != nil {
			answer.Error = err.Error()
		}
		text, _ := json.Marshal(answer)           // plain strings
		_ = d.write(d.file(liftAnswerFile), text) // the client gives up in time, and says where to look
	}
}

// forgetLift drops a request that an earlier run never saw, which must not act at some later start.
func (d *directory) forgetLift() error {
	if err := os.Remove(d.file(liftRequestFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
