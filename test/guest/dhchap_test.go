package guest

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
	"github.com/basalt-storage/basalt/test/harness"
)

// narrowedPort leads to the array through startNarrower.
const narrowedPort = nvmePort + 2

var (
	assignment = regexp.MustCompile(`DHCHAP_\w+='[^']+'`)
	timedOut   = regexp.MustCompile(`nvme.*timeout`)
)

// An authTrial takes a guest through "Require a secret over NVMe/TCP" in docs/tasks/hosts.md.
type authTrial struct {
	*guest
	array             *harness.Server
	volume, subsystem string
}

// perform leaves the host with mutual authentication, and returns the line of shell that connects it.
func (a authTrial) perform() string {
	a.useSecretsOfNVMeCLI()
	line := a.require("mutual")
	a.refuseOthers(line)
	a.connect(strings.Replace(line, fmt.Sprint("-s ", nvmePort), fmt.Sprint("-s ", narrowedPort), 1), "dhgroup null", "controller authenticated")
	line = a.changeSecretsWhileConnected(line)
	if log := a.array.Log(); strings.Contains(log, "DHHC") {
		a.t.Errorf("the array has logged a secret:\n%s", log)
	}
	return line
}

// require returns the assignments that the client prints, and then its connect line.
func (a authTrial) require(mode string, flags ...string) string {
	printed := runClient(a.t, a.array, append([]string{"host", "set", harness.NVMeHost, "--dhchap", mode}, flags...)...)
	return strings.Join(append(assignment.FindAllString(printed, -1), connectLine(a.t, a.array, a.volume)), "; ")
}

// expectLog wants a command to make the kernel log these words, and never to wait for a time-out.
func (a authTrial) expectLog(command string, words ...string) {
	a.t.Helper()
	since := fmt.Sprintf("dmesg | tail -n +%d", a.number("dmesg | wc -l")+1)
	a.run("%s", command)
	for _, w := range words {
		a.await("%s | grep -F '%s'", since, w)
	}
	if log := a.run("%s", since); timedOut.MatchString(log) {
		a.t.Errorf("Linux had to wait:\n%s", log)
	}
}

func (a authTrial) connect(line string, words ...string) {
	a.t.Helper()
	a.expectLog(line, words...)
	a.read()
	a.run("nvme disconnect -n %s", a.subsystem)
}

func (a authTrial) read() {
	a.await("dd if=$(ls /dev/nvme?n?) of=/dev/null bs=4096 count=16 iflag=direct")
}

// useSecretsOfNVMeCLI has every length, transformed and not, and so every hash.
func (a authTrial) useSecretsOfNVMeCLI() {
	generate := func(options string) string {
		return a.run("nvme gen-dhchap-key -n %s %s", harness.HostNQN, options)
	}
	secret := generate("-m 1")
	a.connect("DHCHAP_SECRET="+secret+"; "+a.require("one-way", "--dhchap-secret", secret), "hmac(sha256) dhgroup ffdhe2048")
	for _, c := range [][3]string{{"-m 2", "-m 3", "hmac(sha384) dhgroup ffdhe3072"}, {"-l 64", "-l 48", "hmac(sha512) dhgroup ffdhe4096"}} {
		secret, controllerSecret := generate(c[0]), generate(c[1])
		line := a.require("mutual", "--dhchap-secret", secret, "--dhchap-ctrl-secret", controllerSecret)
		a.connect("DHCHAP_SECRET="+secret+"; DHCHAP_CTRL_SECRET="+controllerSecret+"; "+line, c[2], "controller authenticated")
	}
}

func (a authTrial) refuseOthers(line string) {
	right, wrong := assignment.FindAllString(line, -1), dhchap.NewSecret().Reveal()
	bare, _, _ := strings.Cut(line, " --dhchap-secret")
	for _, c := range [][3]string{
		{strings.Replace(line, right[0], "DHCHAP_SECRET="+wrong, 1), "qid 0: authentication failed", "the host's secret is wrong"},
		{strings.Replace(line, right[1], "DHCHAP_CTRL_SECRET="+wrong, 1), "controller authentication failed", "another controller secret"},
		{bare, "qid 0: no key", "given no secret"},
	} {
		a.expectLog(fmt.Sprintf(`if %s; then false; fi; test -z "$(ls /sys/block)"`, c[0]), c[1])
		eventually(a.t, func() error {
			if !strings.Contains(a.array.Log(), c[2]) {
				return fmt.Errorf("the array has not logged %q", c[2])
			}
			return nil
		})
	}
	for _, options := range []string{"", "--dhchap-secret=" + wrong} {
		a.run("nvme discover %s %s | grep -F %s", nvmeAddress, options, a.subsystem)
	}
}

// changeSecretsWhileConnected runs the manual's commands. Linux authenticates again after each of the two.
func (a authTrial) changeSecretsWhileConnected(line string) string {
	blocks, err := harness.Pasted("tasks/hosts.md", "Change an NVMe host's secrets")
	must(a.t, err)
	a.run("%s", line)
	line = a.require("mutual")
	a.read()
	variables := strings.Join(assignment.FindAllString(line, -1), "; ") + "; CONTROLLER=$(basename /sys/class/nvme/nvme*); "
	first, second, _ := strings.Cut(strings.TrimSpace(blocks[len(blocks)-1]), "\n")
	a.expectLog(variables+first, "controller authentication failed")
	a.read()
	a.expectLog(variables+second, "controller authenticated")
	a.connect(variables+"nvme reset /dev/$CONTROLLER", "controller authenticated")
	return line
}

// startNarrower relays connections, and cuts Linux's offer of groups down to the null group, which the array
// takes only as a last resort. The two largest would take an emulated guest too near the array's deadline.
func startNarrower(t *testing.T, portal string) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	var running sync.WaitGroup
	t.Cleanup(func() { listener.Close(); running.Wait() })
	running.Go(func() {
		for host, err := listener.Accept(); err == nil; host, err = listener.Accept() {
			array, err := net.Dial("tcp", portal)
			if err != nil {
				host.Close()
				continue
			}
			running.Go(func() { defer host.Close(); _, _ = io.Copy(host, array) })
			running.Go(func() { defer array.Close(); narrow(array, host) })
		}
	})
	return listener.Addr().String()
}

func narrow(array io.Writer, host io.Reader) {
	const capsuleSize, negotiateSize, authSend = 72, 72, 5
	for {
		pdu := make([]byte, 8)
		if _, err := io.ReadFull(host, pdu); err != nil {
			return
		}
		pdu = slices.Concat(pdu, make([]byte, binary.LittleEndian.Uint32(pdu[4:])-8))
		if _, err := io.ReadFull(host, pdu[8:]); err != nil {
			return
		}
		if len(pdu) == capsuleSize+negotiateSize && pdu[8] == 0x7f && pdu[12] == authSend {
			pdu[capsuleSize+11], pdu[capsuleSize+42] = 1, 0 // the count of groups, and the first
		}
		if _, err := array.Write(pdu); err != nil {
			return
		}
	}
}
