package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// on returns a command line that is aimed at the scene's array.
func (s *scene) on(line string) string {
	return fmt.Sprint(line, " --url ", s.URL, " --token ", s.Token)
}

func (s *scene) replicationToken() string {
	token, err := s.ReplicationToken(s.ctx)
	s.ok(err)
	return token
}

func (s *scene) addRemote(name string, other *scene) {
	s.t.Setenv("BASALT_REMOTE_TOKEN", other.replicationToken())
	s.cli(s.on("remote create "+name+" --address "+other.URL), other.URL)
}

func (s *scene) attach(volume, image string) filled {
	disk, err := s.Attach(s.ctx, volume)
	s.ok(err)
	return filled{disk, image}
}

func TestFailingOverAndBackFromTheCommandLine(t *testing.T) {
	home, standby := serve(t), serve(t)
	monday, unsent, tuesday := home.smallImage(1), home.smallImage(2), home.smallImage(3)
	db := home.fill("db", monday)
	home.addRemote("standby", standby)
	home.cli(home.on("snapshot create db@monday"))
	home.cli(home.on("snapshot send db@monday --remote standby"), "done")
	home.cli(home.on("remote copies"), "db@monday", "standby")
	home.cliFails(home.on("snapshot delete db@monday -y"), "standby")
	home.ok(db.WriteImage(home.ctx, unsent))
	home.Kill()

	replica := standby.attach("db", monday)
	standby.verify(replica)
	if replica.IO(standby.ctx, "write -P 1 0 4k") == nil {
		t.Fatal("the replica took a write")
	}
	standby.ok(standby.Detach(standby.ctx, "db", harness.Host))
	standby.cli(standby.on("volume promote db"), "writable")
	standby.ok(standby.attach("db", tuesday).WriteImage(standby.ctx, tuesday))

	home.restart()
	home.cli(home.on("snapshot create db@late"))
	home.cliFails(home.on("snapshot send db@late --remote standby"), "replica")
	home.cli(home.on("snapshot delete db@late -y"))
	home.ok(home.Detach(home.ctx, "db", harness.Host))
	home.cli(home.on("volume demote db"), "replica")
	standby.addRemote("home", home)
	standby.cli(standby.on("snapshot create db@tuesday"))
	standby.cli(standby.on("snapshot send db@tuesday --remote home"), "done")
	home.cli(home.on("volume promote db"))

	snapshots := home.list("/volumes/db/snapshots", "name")
	kept := snapshots[slices.IndexFunc(snapshots, func(name string) bool { return strings.HasPrefix(name, "before-demote-") })]
	home.cli(home.on("volume create unsent --source db@" + kept))
	home.cli(home.on("remote snapshots standby"), "db@monday")
	home.cli(home.on("remote fetch standby db@monday --name fetched"), "done")
	home.verify(home.attach("db", tuesday), home.attach("unsent", unsent), home.attach("fetched", monday))
	home.finish()
	standby.finish()
}

func TestAReplicationTokenCanDoNothingElse(t *testing.T) {
	source, target := serve(t), serve(t)
	peer := harness.Client{URL: target.URL, Token: target.replicationToken()}
	var description struct{ Paths map[string]map[string]any }
	target.ok(target.Do(target.ctx, http.MethodGet, "/openapi.json", nil, &description))
	refused := 0
	for path, methods := range description.Paths {
		for method := range methods {
			route := strings.NewReplacer("{", "", "}", "").Replace(strings.TrimPrefix(path, "/api/v1"))
			method = strings.ToUpper(method)
			stranger := harness.Client{URL: target.URL, Token: "wrong"}
			got, unknown := peer.Do(target.ctx, method, route, nil, nil), stranger.Do(target.ctx, method, route, nil, nil)
			if status := harness.StatusOf(got); status == http.StatusForbidden || status == http.StatusUnauthorized {
				refused++
			} else if status != harness.StatusOf(unknown) {
				t.Errorf("%s %s: %v, where a stranger gets %v", method, path, got, unknown)
			}
		}
	}
	if refused < 100 {
		t.Errorf("only %d routes refused it", refused)
	}
	err := source.Do(source.ctx, http.MethodPost, "/remotes", harness.Object{"name": "r", "url": target.URL, "token": "wrong"}, nil)
	source.fails(err, "role replication")
}

func TestASendOutlastsAKillOfEitherArray(t *testing.T) {
	source, target := serve(t), serve(t)
	image := source.smallImage(1)
	source.fill("db", image)
	source.do("POST /remotes", harness.Object{"name": "r", "url": target.URL, "token": target.replicationToken(), "bandwidth_limit": "128KiB"})
	source.do("POST /volumes/db/snapshots", harness.Object{"name": "s"})
	var job harness.Job
	source.ok(source.Do(source.ctx, http.MethodPost, "/volumes/db/snapshots/s/send", harness.Object{"remote": "r"}, &job))
	await := func(what string, holds func() bool) {
		source.ok(harness.Eventually(source.ctx, func() error {
			job = harness.Job{ID: job.ID}
			if source.ok(source.Do(source.ctx, http.MethodGet, "/jobs/"+job.ID, nil, &job)); !holds() {
				return fmt.Errorf("the send has not %s: %+v", what, job)
			}
			return nil
		}))
	}
	for _, victim := range []*scene{source, target} {
		if victim.Kill(); victim == target {
			await("noticed", func() bool { return job.Waiting != "" })
		}
		victim.restart()
		if names := target.list("/volumes", "name"); len(names) > 0 {
			t.Fatalf("%v appeared before it was whole", names)
		}
	}
	source.do("PATCH /remotes/r", harness.Object{"bandwidth_limit": 0})
	await("ended", func() bool { return job.State == "done" })
	target.verify(target.attach("db", image))
	source.finish()
	target.finish()
}
