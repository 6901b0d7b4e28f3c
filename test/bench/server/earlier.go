package server

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/harness"
)

// Earlier builds a commit from Git's history, and starts its `basalt serve`.
func Earlier(commit string) Starter {
	return func(ctx context.Context, s *experiment.Settings, dir string, size int64) (*Server, harness.Disk, error) {
		report.Progress("building %s", commit)
		program, err := buildCommit(ctx, commit, filepath.Join(dir, "source"))
		if err != nil {
			return nil, harness.Disk{}, fmt.Errorf("building %s: %w", commit, err)
		}
		return startBasalt(ctx, s, commit, program, dir, size)
	}
}

func buildCommit(ctx context.Context, commit, source string) (program string, err error) {
	root, err := harness.Root()
	if err == nil {
		source, err = filepath.Abs(source)
	}
	if err == nil {
		err = os.Mkdir(source, 0o750)
	}
	if err != nil {
		return "", err
	}
	archive, program := filepath.Join(source, "source.tar"), filepath.Join(source, "basalt")
	for _, step := range [][]string{
		{"git", "-C", root, "archive", "--output", archive, "--end-of-options", commit},
		{"tar", "-xf", archive},
		{"go", "build", "-buildvcs=false", "-trimpath", "-o", program, "./appliance/basalt"},
	} {
		command := exec.CommandContext(ctx, step[0], step[1:]...)
		command.Dir, command.Env = source, append(os.Environ(), "CGO_ENABLED=0")
		if output, err := command.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%s: %w\n%s", step[0], err, output)
		}
	}
	return program, nil
}
