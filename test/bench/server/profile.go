package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
)

func SaveProfile(ctx context.Context, array *harness.Server, which, path string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, array.URL+"/debug/pprof/"+which, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+array.Token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	profile, err := io.ReadAll(response.Body)
	return errors.Join(err, os.WriteFile(path, profile, 0o600))
}

// Profile saves a CPU profile of a run, if those are asked for.
func (s *Server) Profile(ctx context.Context, o *experiment.Settings, name string, run func() (stats.Sample, error)) (stats.Sample, error) {
	var profiling errgroup.Group
	if o.Profiles != "" && s.Array != nil {
		profiling.Go(func() error {
			return SaveProfile(ctx, s.Array, fmt.Sprint("profile?seconds=", max(1, int(o.Duration.Seconds()))), filepath.Join(o.Profiles, name+".pprof"))
		})
	}
	result, err := run()
	return result, errors.Join(err, profiling.Wait())
}

// Memory returns what Basalt has in use after a garbage collection, and what it had resident before.
func (srv *KeyServer) Memory(ctx context.Context) (heap, resident int64, err error) {
	kib, err := srv.procNumber("status", "VmRSS:")
	if err != nil {
		return 0, 0, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, srv.Array.URL+"/debug/pprof/heap?gc=1&debug=1", nil)
	if err != nil {
		return 0, 0, err
	}
	request.Header.Set("Authorization", "Bearer "+srv.Array.Token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, 0, err
	}
	defer response.Body.Close()
	heap, err = findNumber(response.Body, "# HeapAlloc = ")
	return heap, kib << 10, err
}
