package sim

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// TestPlantedBugs shows that the simulator can fail. Each bug is compiled in
// through an overlay, so the product carries no switch for it.
func TestPlantedBugs(t *testing.T) {
	if testing.Short() {
		t.Skip("the full run of this package covers it")
	}
	for _, bug := range []struct{ name, file, right, wrong, flag string }{
		{"missing flush", "table/pages.go", "writes.Run() == 0 && flushes.Run() == 0", "writes.Run() == 0", ""},
		{"missing mark on a dedup hit", "heap/fingerprints.go", "marks != nil && !marks.revive(n, slot)", "marks != nil && false", ""},
		{"unit reused too early", "collect/cycle.go", "if _, err := y.Checkpoint(); err != nil { // no checkpoint", "if err := error(nil); err != nil { //", ""},
		{"a rebuild does not make parity", "stripe/mender.go", "if targets>>segment.DataShards() != 0 {", "if targets == 0 {", ""},
		{"a copy's drive is taken for a member", "history/history.go", "case !ours:", "case !ours && false:", "-workshops"},
		{"a lost page is not listed", "collect/survey.go", "{ s.add(p.Range) }", "{}", "-workshops"},
	} {
		t.Run(bug.name, func(t *testing.T) {
			overlay := plant(t, filepath.Join("..", "..", "datapath", bug.file), bug.right, bug.wrong)
			output, err := exec.CommandContext(t.Context(), "go", "test", "-vet=off", "-count=1", "-overlay", overlay,
				"-run", "TestSoak", ".", "-args", "-seed=1", "-cuts=10000", bug.flag).CombinedOutput()
			_, finding, caught := strings.Cut(string(output), ": seed ")
			if err == nil || !caught {
				t.Fatalf("the simulator did not catch it (%v):\n%s", err, output)
			}
			finding, _, _ = strings.Cut(finding, "\n")
			t.Log("caught by seed", finding)
		})
	}
}

func plant(t *testing.T, file, right, wrong string) (overlay string) {
	source, err := os.ReadFile(file)
	if err != nil || strings.Count(string(source), right) != 1 {
		t.Fatalf("%s should have %q once (%v)", file, right, err)
	}
	dir := t.TempDir()
	planted, overlay := filepath.Join(dir, "planted.go"), filepath.Join(dir, "overlay.json")
	replacement, _ := json.Marshal(map[string]any{"Replace": map[string]string{file: planted}})
	for path, content := range map[string]string{planted: strings.Replace(string(source), right, wrong, 1), overlay: string(replacement)} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return overlay
}
