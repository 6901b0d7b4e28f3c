package web_test

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/basalt-storage/basalt/test/harness"
)

// keepReading gives a new host a new volume with a limit, and reads that until ctx ends.
func (s *scene) keepReading(ctx context.Context, hosts *sync.WaitGroup, host, volume string, iops int) {
	disk, err := s.server.Provision(ctx, volume, 1<<30)
	s.ok(err)
	disk.Initiator, disk.LUN = "iqn.2026-01.com.example:"+host, 1
	s.ok(s.server.Do(ctx, http.MethodPatch, "/volumes/"+volume, harness.Object{"iops_limit": iops}, nil))
	s.ok(s.server.Do(ctx, http.MethodPost, "/hosts", harness.Object{"name": host, "iqns": []string{disk.Initiator}}, nil))
	s.ok(s.server.Do(ctx, http.MethodPost, "/volumes/"+volume+"/attachments", harness.Object{"host": host}, nil))
	hosts.Go(func() { // it is killed at the end; if it fails before, the test misses its traffic
		_, _ = harness.Run(ctx, "qemu-img", "bench", "-c", "1000000", "-d", "8", "--image-opts", disk.ImageOpts())
	})
}

func TestTheDashboardSaysWhoCausesTheLoad(t *testing.T) {
	s := newScene(t)
	ctx, stop := context.WithCancel(t.Context())
	var hosts sync.WaitGroup
	defer hosts.Wait()
	defer stop()
	s.keepReading(ctx, &hosts, "web1", "pages", 20)
	s.keepReading(ctx, &hosts, "db1", "orders", 400)
	_, err := chromedp.Call(s.ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Asia/Kathmandu"})
	s.ok(err)
	ranked := func(text string) bool {
		first := strings.Index(text, "db1\torders")
		return first >= 0 && strings.Index(text, "web1\tpages") > first
	}
	s.open("/")
	s.await("#busiest", "the busy host first", ranked)
	s.see("#charts", "Held by a limit")

	local := time.FixedZone("", (5*60+45)*60)
	s.await("#charts", "an axis in the browser's time zone", func(string) bool {
		labels := run(s.browser, chromedp.Evaluate[string](`document.querySelector("time-axis").textContent`))
		return strings.Contains(labels, time.Now().In(local).Format("15:04"))
	})
	s.inspect("load-dashboard")
	s.follow("All hosts, volumes and drives")
	s.see("#rankings", "p99")
	s.inspect("load")

	at := run(s.browser, chromedp.Evaluate[[]float64](`{ const box = document.querySelector(".plot").getBoundingClientRect(); [box.right - 5, box.y + 50] }`))
	run(s.browser, chromedp.MouseEvent("mouseMoved", at[0], at[1]))
	s.see(".chart output", "GMT+5:45\nRead ")
	s.load(chromedp.MouseClickXY(at[0], at[1]))
	s.see("#busiest", "Whole span")
	s.await("#busiest", "the busy host at that moment", ranked)
	s.follow("db1")
	s.await("#busiest", "only this host's volumes", func(text string) bool { return strings.Contains(text, "orders") && !strings.Contains(text, "pages") })
	s.inspect("load-host")
	s.open("/load?drive=drive0.img&span=1y")
	s.see("h1", "Load on drive")
	s.inspect("load-drive")
}
