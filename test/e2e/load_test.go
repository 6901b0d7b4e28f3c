package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/nvmehost"
)

// metric returns the value of one series.
func (s *scene) metric(series string) (value float64) {
	s.t.Helper()
	_, rest, _ := strings.Cut(s.cli("array metrics", "\n"+series+" "), "\n"+series+" ")
	_, err := fmt.Sscan(rest, &value)
	s.ok(err)
	return value
}

func (s *scene) readMany(disk harness.Disk, count int) {
	s.t.Helper()
	_, err := harness.Run(s.ctx, "qemu-img", "bench", "-c", fmt.Sprint(count), "-d", "32", "-s", "4k", "--image-opts", disk.ImageOpts())
	s.ok(err)
}

func TestTimeHeldByALimitIsShownAsSuch(t *testing.T) {
	s := serveForCLI(t)
	disk := s.provision("slow", 1<<30)
	s.cli("volume set slow --iops-limit 20")
	s.readMany(disk, 40)

	const nqn = "nqn.2026-01.test:modern"
	var attached struct{ NSID uint32 }
	s.do("POST /hosts", harness.Object{"name": "modern", "nqns": []string{nqn}})
	s.do("POST /volumes", harness.Object{"name": "slower", "size": "1GiB", "bandwidth_limit": "1MiB"})
	s.ok(s.Do(s.ctx, http.MethodPost, "/volumes/slower/attachments", harness.Object{"host": "modern"}, &attached))
	target := nvmehost.Target{Address: s.NVMePortal, Subsystem: s.array().NQN, Host: nqn, Namespace: attached.NSID}
	host, err := nvmehost.Connect(target, nvmehost.Options{}, 1)
	s.ok(err)
	defer host.Close()
	for range 3 { // each but the first waits for most of a second
		s.ok(host.Queues[0].Must(target.Write(make([]byte, 1<<20), 0)))
	}

	// Together, the reads wait for over half a minute.
	for series, least := range map[string]float64{`basalt_volume_read_%s{volume="slow"}`: 10, `basalt_volume_write_%s{volume="slower"}`: 0.2} {
		if took := s.metric(fmt.Sprintf(series, "seconds_total")); took < least {
			t.Errorf("%s: the commands took %v s", series, took)
		} else if held := s.metric(fmt.Sprintf(series, "held_seconds_total")); held < least || held > took {
			t.Errorf("%s: the commands were held for %v s of %v", series, held, took)
		}
	}
	s.ok(harness.Eventually(s.ctx, func() error {
		var load struct {
			Volumes []struct {
				P99  float64 `json:"read_p99_seconds"`
				Held float64 `json:"read_held_seconds"`
			}
		}
		if s.ok(s.Do(s.ctx, http.MethodGet, "/load?span=5m", nil, &load)); len(load.Volumes) == 0 || load.Volumes[0].Held < 0.2 || load.Volumes[0].P99 < load.Volumes[0].Held {
			return fmt.Errorf("the load is %+v", load)
		}
		return nil
	}))
}

func TestTheBusyHostOfASharedVolumeIsNamed(t *testing.T) {
	s := serveForCLI(t)
	quiet := s.provision("shared", 1<<30)
	busy := quiet
	busy.Initiator = "iqn.2026-01.test:busy"
	s.do("POST /hosts", harness.Object{"name": "busy", "iqns": []string{busy.Initiator}})
	s.do("POST /volumes/shared/attachments", harness.Object{"host": "busy"})
	s.readMany(quiet, 10)
	s.readMany(busy, 2000)
	if many, few := s.metric(`basalt_host_reads_total{host="busy"}`), s.metric(`basalt_host_reads_total{host="`+harness.Host+`"}`); many < 2000 || few < 10 || few > 20 {
		t.Errorf("the hosts read %v and %v times", many, few)
	}
	isFirst := func(command string) error {
		_, table, _ := strings.Cut(s.cli(command), "HELD BY LIMIT\n")
		if !strings.HasPrefix(strings.Join(strings.Fields(table), " "), "busy shared ") {
			return fmt.Errorf("%s shows:\n%s", command, table)
		}
		return nil
	}
	s.ok(harness.Eventually(s.ctx, func() error {
		s.readMany(busy, 200)
		return isFirst("top --interval 100ms")
	}))
	s.metric(`basalt_host_volume_iops{host="busy",volume="shared"}`)
	s.ok(s.Stop())
	s.restart()
	s.ok(isFirst("load --span 24h --volume shared"))
	s.cli("array history --span 1y --host busy", "iB/s")
	s.cliFails("load --at yesterday", "a date and a time")
	s.cliFails("array history --drive none", `no drive "none"`)
	s.finish()
}
