package e2e

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

const (
	secondInitiator = harness.Initiator + "-2"
	// conformanceFloor is how many of libiscsi's 230 tests must pass without skipping anything.
	conformanceFloor = 195
	// wrongTest asks about the second sector of a physical block, and wants the answer to start at
	// the next block. SBC-4, 5.6.2.3, has it start at the sector asked about.
	wrongTest = "GetLBAStatus.UnmapSingle"
)

// twoPaths starts a server with two portals, and returns one volume by each.
func twoPaths(t *testing.T, size int64) (*scene, [2]harness.Disk) {
	s := serve(t, "--iscsi", "127.0.0.1:0,127.0.0.2:0")
	first := s.provision("db", size)
	s.do("PATCH /hosts/"+harness.Host, harness.Object{"iqns": []string{harness.Initiator, secondInitiator}})
	listing, err := harness.Run(s.ctx, "iscsi-ls", "-i", harness.Initiator, "iscsi://"+first.Portal)
	s.ok(err)
	second := first
	if second.Portal = regexp.MustCompile(`127\.0\.0\.2:\d+`).FindString(listing); second.Portal == "" {
		t.Fatalf("discovery does not give the second portal:\n%s", listing)
	}
	return s, [2]harness.Disk{first, second}
}

// conform runs iscsi-test-cu, and sorts its tests by outcome. The tool itself counts one that
// was skipped as passed.
func (s *scene) conform(tests string, paths ...harness.Disk) (passed, skipped, failed []string) {
	harness.Require(s.t, "iscsi-test-cu")
	args := []string{"--dataloss", "-i", harness.Initiator, "-I", secondInitiator, "-t", tests}
	for _, path := range paths {
		args = append(args, path.URL())
	}
	output, _ := harness.Run(s.ctx, "iscsi-test-cu", args...) // it fails if any test does
	output, _, finished := strings.Cut(output, "Run Summary:")
	if !finished {
		s.t.Fatalf("iscsi-test-cu did not finish:\n%s", output)
	}
	verdict := regexp.MustCompile(`(?m)(^|\.\.\.)(passed|FAILED)`)
	for _, suite := range strings.Split(output, "\nSuite: ")[1:] {
		for _, test := range strings.Split(suite, "  Test: ")[1:] {
			name := strings.Fields(suite)[0] + "." + strings.Fields(test)[0]
			switch end := verdict.FindStringSubmatch(test); {
			case end == nil || end[2] != "passed":
				failed = append(failed, name)
				s.t.Log(test[:min(len(test), 2000)])
			case strings.Contains(test, "[SKIPPED]"):
				skipped = append(skipped, name)
			default:
				passed = append(passed, name)
			}
		}
	}
	return passed, skipped, failed
}

func TestConformance(t *testing.T) {
	s, paths := twoPaths(t, 256<<20)
	passed, skipped, failed := s.conform("ALL", paths[:]...)
	t.Logf("%d passed; %d skipped something: %v", len(passed), len(skipped), skipped)
	if failed = slices.DeleteFunc(failed, func(name string) bool { return name == wrongTest }); len(failed) > 0 || len(passed) < conformanceFloor {
		t.Errorf("want %d to pass, and none to fail; failed: %v", conformanceFloor, failed)
	}

	s.do("POST /volumes/db/snapshots", harness.Object{"name": "after"})
	snapshot, err := s.Attach(s.ctx, "db@after")
	s.ok(err)
	if passed, _, _ := s.conform("ALL.ReadOnly", snapshot); len(passed) != 1 {
		t.Error("a snapshot is not a read-only disk")
	}
	s.finish()
}
