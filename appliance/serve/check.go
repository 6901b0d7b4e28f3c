package serve

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/mgmt/passphrase"
)

// Check is `basalt check`.
type Check struct{ storage }

// Validate is called by kong.
func (c *Check) Validate() error { return c.validate() }

// Run fails if the array is damaged, or cannot be checked.
func (c *Check) Run(ctx context.Context, env *Environment) error {
	secrets, err := c.takeKeys(env.Log)
	if err != nil {
		return err
	}
	config := controller.Config{Memory: int64(c.Memory), Log: env.Log, Keys: secrets}
	config.Drives = drives.Config{Candidates: func() ([]string, error) { return c.Drive, nil }}
	if len(c.Drive) == 0 {
		if _, err := os.Stat(env.Dir); err != nil {
			return fmt.Errorf("there is no array to check: %w", err)
		}
		dir, err := openDirectory(env.Dir, nil)
		if err != nil {
			return err
		}
		defer dir.close()
		config.Drives.Candidates, config.Drives.Array = dir.candidates, dir.state.Array
	}
	report, err := controller.Check(ctx, config)
	if _, locked := errors.AsType[*refusal.Error](err); locked { // a check refuses nothing else
		return fmt.Errorf("%w; give one in %s, or with --passphrase-file", err, passphrase.Variable)
	} else if err != nil {
		return err
	}
	for _, problem := range report.Problems {
		fmt.Fprintln(env.Out, problem)
	}
	fmt.Fprintf(env.Out, "Checked %d blocks: %d repairable, %d lost.\n", report.Blocks, report.Repairable, report.Lost)
	if len(report.Problems) > 0 {
		return errors.New("the array is damaged")
	}
	return nil
}
