package compare

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/nvmehost"
)

// warmUp is more than Basalt's cache holds.
const warmUp = 2 << 30

// maxHosts share the volume, each in a part of its own.
const maxHosts = 64

type contender struct {
	*server.Server
	name string
	// enter makes the volume reachable in this contender's way.
	enter func(context.Context) error
}

// startContenders fills their volumes alike. Stop must be called even if it fails.
func startContenders(ctx context.Context, s *experiment.Settings, cached bool) (all []contender, stop func(), err error) {
	size, wanted := int64(s.Large), s.Contends
	if cached {
		size = cachedVolume
	}
	var running []*server.Server
	stop = func() {
		for _, srv := range running {
			srv.Stop()
		}
	}
	begin := func(run server.Starter) (*server.Server, error) {
		srv, err := server.StartFilled(ctx, s, run, size, load.Files)
		if err != nil {
			return nil, err
		}
		running = append(running, srv)
		// Caches are full before the clock starts.
		_, err = srv.Volume.Transfer(ctx, load.Workload{Size: 1 << 20, Depth: 8}, min(size, warmUp))
		return srv, err
	}
	beginArray := func(run server.Starter) (*server.Server, error) {
		srv, err := begin(run)
		if err == nil {
			err = shareAmongHosts(ctx, srv.Array, cached)
		}
		return srv, err
	}
	for _, other := range []struct {
		name string
		run  server.Starter
	}{
		{s.Against, server.Earlier(s.Against)},
		{experiment.Full, server.WithSettings(server.Basalt(), harness.Object{"light_compression": false})},
		{experiment.Encrypted, server.Encrypted(server.Basalt())},
	} {
		if !wanted(other.name) {
			continue
		}
		srv, err := beginArray(other.run)
		if err != nil {
			return nil, stop, err
		}
		all = append(all, contender{srv, other.name, func(ctx context.Context) error { return attachBy(ctx, srv, experiment.ISCSI) }})
	}
	if wanted(experiment.ISCSI) || wanted(experiment.NVMe) {
		srv, err := beginArray(server.Basalt())
		if err != nil {
			return nil, stop, err
		}
		for _, name := range []string{experiment.ISCSI, experiment.NVMe} {
			all = append(all, contender{srv, name, func(ctx context.Context) error { return attachBy(ctx, srv, name) }})
		}
	}
	if wanted(experiment.Tgt) {
		srv, err := begin(server.Tgt(cached))
		if err != nil {
			return nil, stop, err
		}
		all = append(all, contender{srv, experiment.Tgt, func(context.Context) error { return nil }})
	}
	return slices.DeleteFunc(all, func(c contender) bool { return !wanted(c.name) }), stop, nil
}

const hostGroup = "all"

func shareAmongHosts(ctx context.Context, array *harness.Server, writeBack bool) error {
	var hosts []string
	err := array.Detach(ctx, server.VolumeName, harness.Host)
	for i := 0; i < maxHosts && err == nil; i++ {
		hosts = append(hosts, fmt.Sprint("bench", i))
		err = array.Do(ctx, http.MethodPost, "/hosts", harness.Object{"name": hosts[i], "iqns": []string{load.HostName("iqn", i)}, "nqns": []string{load.HostName("nqn", i)}}, nil)
	}
	if writeBack {
		err = errors.Join(err, array.Do(ctx, http.MethodPatch, "/volumes/"+server.VolumeName, harness.Object{"write_cache": "back"}, nil))
	}
	return errors.Join(err, array.Do(ctx, http.MethodPost, "/host-groups", harness.Object{"name": hostGroup, "hosts": hosts}, nil))
}

func attachBy(ctx context.Context, srv *server.Server, protocol string) error {
	if err := srv.Array.Detach(ctx, server.VolumeName, hostGroup); err != nil && harness.StatusOf(err) != http.StatusNotFound {
		return err
	}
	var attached struct{ LUN, NSID int }
	err := srv.Array.Do(ctx, http.MethodPost, "/volumes/"+server.VolumeName+"/attachments", harness.Object{"host": hostGroup, "protocol": protocol}, &attached)
	status, statusErr := srv.Array.Array(ctx)
	srv.Volume.Disk.LUN, srv.Volume.Disk.Initiator, srv.Volume.Namespace = attached.LUN, load.HostName("iqn", 0), nil
	if protocol == experiment.NVMe {
		srv.Volume.Namespace = &nvmehost.Target{Address: srv.Array.NVMePortal, Subsystem: status.NQN, Host: load.HostName("nqn", 0), Namespace: uint32(attached.NSID)}
	}
	return errors.Join(err, statusErr)
}

func (c contender) measureAndProfile(ctx context.Context, s *experiment.Settings, w load.Workload) (stats.Sample, error) {
	return c.Profile(ctx, s, w.Name+"-"+c.name, func() (stats.Sample, error) { return c.Weigh(ctx, w, s.Duration) })
}
