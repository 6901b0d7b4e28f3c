package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// TestEncryptingTheDrives types the page's transcripts, with a server in the state that each section starts from.
func TestEncryptingTheDrives(t *testing.T) {
	const page = "tasks/encryption.md"
	t.Parallel()
	binary, err := harness.Binary()
	must(t, err)
	server := harness.Serve(t, binary, t.TempDir(), "--drive-size", "256MiB", "--memory", "256MiB")
	// The passphrases stand for what a reader types when asked.
	environment := append(slices.DeleteFunc(os.Environ(), wouldMislead), "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH"),
		"BASALT_DIR="+server.Dir, "BASALT_TOKEN="+server.Token, "BASALT_PASSPHRASE=a passphrase", "BASALT_NEW_PASSPHRASE=a passphrase")
	own := harness.OwnValues{}
	follow := func(heading string) {
		blocks, err := harness.Pasted(page, heading)
		must(t, err)
		for _, block := range blocks {
			for _, step := range (harness.Block{Text: block}).Steps() {
				shell := exec.CommandContext(t.Context(), "bash", "-c", own.Fill(step.Command))
				shell.Env = environment
				output, _ := shell.CombinedOutput() // a transcript shows its errors
				if err := own.Compare(step.Output, string(output)); err != nil {
					t.Fatalf("%s: %v", step.Command, err)
				}
			}
		}
	}
	follow("Encrypt an array that is in use")
	must(t, server.Stop())
	must(t, server.Restart(t.Context()))
	follow("Unlock the array")
	follow("Change the keys")
	follow("Erase the array")
	must(t, server.Stop())
	must(t, server.Restart(t.Context()))
	follow("Encrypt a new array")
}
