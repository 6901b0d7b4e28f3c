// Package manage has the rows manage-*, on how fast the API and the web console answer, and what their figures cost.
package manage

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/harness"
)

const (
	// Every volume has some snapshots and the first has the rest, so that its own list is a full page.
	managedVolumes, managedSnapshots, snapshotsEach = 1000, 10000, 9
	managedHosts                                    = 100
	requestsEach                                    = 50
	// warmUp fills the history that is in memory, and has some saved.
	warmUp = 5 * time.Minute
)

var managedPaths = map[string][]string{
	"manage-api": {
		"/api/v1/array", "/api/v1/volumes", "/api/v1/volumes/v0000/snapshots", "/api/v1/hosts", "/api/v1/schedules",
		"/api/v1/drives", "/api/v1/audit", "/metrics", "/api/v1/volumes?sort=-written&filter=size%3E1G+h1",
		"/api/v1/load", "/api/v1/load?span=1h", "/api/v1/history?span=1h&volume=v0500",
	},
	"manage-pages": {
		"/", "/volumes", "/volumes/v0000", "/snapshots", "/schedules", "/hosts", "/drives", "/datapath", "/audit", "/new/schedule",
		"/volumes?sort=-written&q=size%3E1G", "/snapshots?sort=-name",
		"/hosts/h0", "/load", "/load?span=1h", "/load?span=1y", "/alerts", "/events", "/space",
	},
}

// Run times the lists and the pages of an array with many objects, all in use.
func Run(ctx context.Context, s *experiment.Settings) error {
	var paths []string
	for _, row := range []string{"manage-api", "manage-pages"} {
		if s.Rows.MatchString(row) {
			paths = append(paths, managedPaths[row]...)
		}
	}
	if len(paths) == 0 {
		return nil
	}
	srv, err := server.Start(ctx, s, server.Basalt(), experiment.MinVolume)
	if err != nil {
		return err
	}
	defer srv.Stop()
	report.Progress("making %d volumes and %d snapshots", managedVolumes, managedSnapshots)
	volumes, err := populate(ctx, &srv.Array.Client)
	if err == nil {
		err = addSnapshots(ctx, &srv.Array.Client, volumes)
	}
	if err != nil {
		return err
	}
	return whileBusy(ctx, srv.Array, func() error {
		report.Progress("letting %v of history gather", warmUp)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(warmUp):
			return timePaths(ctx, srv, paths)
		}
	})
}

func timePaths(ctx context.Context, srv *server.Server, paths []string) error {
	browser, err := signIn(&srv.Array.Client)
	if err != nil {
		return err
	}
	results := report.Table{{"GET", "Size", "Median", "Slowest"}}
	for _, path := range paths {
		var size int64
		times := make([]float64, requestsEach)
		for i := range times {
			begin := time.Now()
			if size, err = fetch(ctx, browser, &srv.Array.Client, path); err != nil {
				return err
			}
			times[i] = 1e3 * time.Since(begin).Seconds()
		}
		slices.Sort(times)
		results.AddRow(path, humanize.IBytes(uint64(size)), report.Millis(times[requestsEach/2]), report.Millis(times[requestsEach-1]))
	}
	fmt.Printf("\nWith %d volumes, %d snapshots and %d hosts\n\n%s", managedVolumes, managedSnapshots, managedHosts, results)
	return nil
}

// poster returns a function that posts until there is an error.
func poster(ctx context.Context, c *harness.Client, err *error) func(path string, body harness.Object) {
	return func(path string, body harness.Object) {
		if *err == nil {
			*err = c.Do(ctx, http.MethodPost, path, body, nil)
		}
	}
}

func populate(ctx context.Context, c *harness.Client) (volumes []string, err error) {
	post := poster(ctx, c, &err)
	for n := range managedHosts {
		post("/hosts", harness.Object{"name": fmt.Sprint("h", n), "nqns": []string{nqnOf(n)}})
	}
	volumes = make([]string, managedVolumes)
	for n := range volumes {
		volumes[n] = fmt.Sprintf("v%04d", n)
		post("/volumes", harness.Object{"name": volumes[n], "size": "1TiB"})
		post("/volumes/"+volumes[n]+"/attachments", harness.Object{"host": fmt.Sprint("h", n%managedHosts)})
	}
	return volumes, err
}

func addSnapshots(ctx context.Context, c *harness.Client, volumes []string) (err error) {
	post := poster(ctx, c, &err)
	for n := range snapshotsEach {
		post("/snapshots", harness.Object{"name": fmt.Sprint("all", n), "volumes": volumes})
	}
	for n := range managedSnapshots - snapshotsEach*managedVolumes {
		post("/snapshots", harness.Object{"name": fmt.Sprint("own", n), "volumes": volumes[:1]})
	}
	post("/schedules", harness.Object{"name": "all", "volumes": volumes, "every": "1d", "keep": 1, "paused": true})
	return err
}

// signIn returns a client with a session's cookie. It follows no redirect, lest the sign-in page be timed.
func signIn(c *harness.Client) (*http.Client, error) {
	jar, err := cookiejar.New(nil)
	if err != nil {
		return nil, err
	}
	browser := &http.Client{Jar: jar, Timeout: time.Minute, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	answer, err := browser.PostForm(c.URL+"/login/token", url.Values{"token": {c.Token}})
	if err != nil {
		return nil, err
	}
	return browser, answer.Body.Close()
}

func fetch(ctx context.Context, browser *http.Client, c *harness.Client, path string) (int64, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.URL+path, nil)
	if err != nil {
		return 0, err
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	answer, err := browser.Do(request)
	if err != nil {
		return 0, err
	}
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("GET %s: %s", path, answer.Status)
	}
	return io.Copy(io.Discard, answer.Body)
}
