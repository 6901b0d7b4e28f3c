package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/nvmehost"
)

// The contenders. The first two are one array and one volume, attached by each protocol in turn.
const overISCSI, overNVMe, tgtName = "iscsi", "nvme", "tgt"

// warmUp is more than Basalt's cache holds.
const warmUp = 2 << 30

// maxHosts share the volume, each in a part of its own.
const maxHosts = 64

type contender struct {
	*server
	name string
	// enter makes the volume reachable in this contender's way.
	enter func(context.Context) error
}

func hostName(kind string, host int) string {
	return fmt.Sprintf("%s.2026-01.test.basalt:bench%d", kind, host)
}

// startContenders fills their volumes alike. Stop must be called even if it fails.
func startContenders(ctx context.Context, s *settings, cached bool) (all []contender, stop func(), err error) {
	size, wanted := int64(s.Large), func(name string) bool { return slices.Contains(s.Servers, name) }
	if cached {
		size = cachedVolume
	}
	var running []*server
	stop = func() {
		for _, srv := range running {
			srv.stop()
		}
	}
	begin := func(run starter) (*server, error) {
		srv, err := startFilled(ctx, s, run, size, files)
		if err != nil {
			return nil, err
		}
		running = append(running, srv)
		// Caches are full before the clock starts.
		_, err = srv.volume.transfer(ctx, workload{size: 1 << 20, depth: 8}, min(size, warmUp))
		return srv, err
	}
	if wanted(overISCSI) || wanted(overNVMe) {
		srv, err := begin(basalt())
		if err == nil {
			err = shareAmongHosts(ctx, srv.array, cached)
		}
		if err != nil {
			return nil, stop, err
		}
		for _, name := range []string{overISCSI, overNVMe} {
			all = append(all, contender{srv, name, func(ctx context.Context) error { return srv.attachBy(ctx, name) }})
		}
	}
	if wanted(tgtName) {
		srv, err := begin(tgtWith(cached))
		if err != nil {
			return nil, stop, err
		}
		all = append(all, contender{srv, tgtName, func(context.Context) error { return nil }})
	}
	return slices.DeleteFunc(all, func(c contender) bool { return !wanted(c.name) }), stop, nil
}

const hostGroup = "all"

func shareAmongHosts(ctx context.Context, array *harness.Server, writeBack bool) error {
	var hosts []string
	err := array.Detach(ctx, benchVolume, harness.Host)
	for i := 0; i < maxHosts && err == nil; i++ {
		hosts = append(hosts, fmt.Sprint("bench", i))
		err = array.Do(ctx, http.MethodPost, "/hosts", harness.Object{"name": hosts[i], "iqns": []string{hostName("iqn", i)}, "nqns": []string{hostName("nqn", i)}}, nil)
	}
	if writeBack {
		err = errors.Join(err, array.Do(ctx, http.MethodPatch, "/volumes/"+benchVolume, harness.Object{"write_cache": "back"}, nil))
	}
	return errors.Join(err, array.Do(ctx, http.MethodPost, "/host-groups", harness.Object{"name": hostGroup, "hosts": hosts}, nil))
}

func (s *server) attachBy(ctx context.Context, protocol string) error {
	if err := s.array.Detach(ctx, benchVolume, hostGroup); err != nil && harness.StatusOf(err) != http.StatusNotFound {
		return err
	}
	var attached struct{ LUN, NSID int }
	err := s.array.Do(ctx, http.MethodPost, "/volumes/"+benchVolume+"/attachments", harness.Object{"host": hostGroup, "protocol": protocol}, &attached)
	status, statusErr := s.array.Array(ctx)
	s.volume.disk.LUN, s.volume.disk.Initiator, s.volume.namespace = attached.LUN, hostName("iqn", 0), nil
	if protocol == overNVMe {
		s.volume.namespace = &nvmehost.Target{Address: s.array.NVMePortal, Subsystem: status.NQN, Host: hostName("nqn", 0), Namespace: uint32(attached.NSID)}
	}
	return errors.Join(err, statusErr)
}

func (c contender) measureAndProfile(ctx context.Context, s *settings, w workload) (sample, error) {
	return c.profile(ctx, s, w.name+"-"+c.name, func() (sample, error) { return c.measure(ctx, w, s.Duration) })
}

// profile saves a CPU profile of a run, if those are asked for.
func (s *server) profile(ctx context.Context, o *settings, name string, run func() (sample, error)) (sample, error) {
	var profiling errgroup.Group
	if o.Profiles != "" && s.array != nil {
		profiling.Go(func() error {
			return saveProfile(ctx, s.array, fmt.Sprint("profile?seconds=", max(1, int(o.Duration.Seconds()))), filepath.Join(o.Profiles, name+".pprof"))
		})
	}
	result, err := run()
	return result, errors.Join(err, profiling.Wait())
}
