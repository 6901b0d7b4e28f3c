// Package boot has the rows boot-*, on how long the firmware takes to start.
package boot

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/harness"
)

const (
	bootDrives = 6
	bootLimit  = 5 * time.Minute
	// QEMU sits on a connection that the machine cannot take yet, so each gets only this long.
	bootProbeLimit = 2 * time.Second
	bootProbeEvery = 250 * time.Millisecond
)

// Run times the firmware from power-on to the API's first answer, without KVM.
func Run(ctx context.Context, s *experiment.Settings) error {
	results := report.Table{{"Row", "Median", "Slowest"}}
	for _, row := range []string{"boot-bios", "boot-uefi"} {
		if !s.Rows.MatchString(row) {
			continue
		}
		seconds := make([]float64, s.Rounds)
		for i := range seconds {
			report.Progress("%s, round %d", row, i+1)
			took, err := bootOnce(ctx, s, row == "boot-uefi")
			if err != nil {
				return fmt.Errorf("%s: %w", row, err)
			}
			seconds[i] = took.Seconds()
		}
		slices.Sort(seconds)
		results.AddRow(row, fmt.Sprintf("%.1f s", seconds[s.Rounds/2]), fmt.Sprintf("%.1f s", seconds[s.Rounds-1]))
	}
	if len(results) > 1 {
		fmt.Println(results)
	}
	return nil
}

func bootOnce(ctx context.Context, s *experiment.Settings, uefi bool) (time.Duration, error) {
	dir, err := os.MkdirTemp(s.Dir, "boot")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	root, rootErr := harness.Root()
	drives, drivesErr := vm.BlankDrives(dir, bootDrives, int64(s.Size))
	machine := vm.Machine{
		Image: filepath.Join(root, "build", "basalt.img"), UEFI: uefi, Accelerator: vm.Emulation, MemoryMiB: 2048, Drives: drives,
	}
	if err := errors.Join(rootErr, drivesErr, pickPorts(&machine.HTTPS, &machine.ISCSI, &machine.NVMe)); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, bootLimit)
	defer cancel()
	qemu, err := machine.Command(ctx)
	if err != nil {
		return 0, err
	}
	qemu.Stderr = os.Stderr
	begin := time.Now()
	if err := qemu.Start(); err != nil {
		return 0, err
	}
	answered := make(chan time.Duration, 1)
	go probe(ctx, harness.Client{URL: machine.URL()}, func() {
		select {
		case answered <- time.Since(begin):
			cancel()
		default:
		}
	})
	err = qemu.Wait()
	if len(answered) == 0 {
		return 0, errors.Join(errors.New("the API never answered"), ctx.Err(), err)
	}
	return <-answered, nil
}

// probe overlaps its attempts, so that one which is stuck does not add to the figure.
func probe(ctx context.Context, client harness.Client, onAnswer func()) {
	for ; ctx.Err() == nil; time.Sleep(bootProbeEvery) {
		go func() {
			attempt, cancel := context.WithTimeout(ctx, bootProbeLimit)
			defer cancel()
			if _, err := client.Array(attempt); harness.StatusOf(err) == http.StatusUnauthorized {
				onAnswer()
			}
		}()
	}
}

func pickPorts(ports ...*int) error {
	for _, port := range ports {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		defer listener.Close()
		*port = listener.Addr().(*net.TCPAddr).Port
	}
	return nil
}
