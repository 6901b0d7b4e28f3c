package boot

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/console"
	"github.com/basalt-storage/basalt/appliance/hardware"
	"github.com/basalt-storage/basalt/appliance/node"
	"github.com/basalt-storage/basalt/controller/machine"
)

// The memory budget is this share of RAM. The rest is for the kernel, its socket buffers, the root
// filesystem, and what the array may take beyond its budget as it fills.
const budgetShare = 2

// runController is init's child. Init keeps what it logs, so the claim code goes past it, to the terminals.
func runController(stop context.Context) error {
	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	local := hardware.Local()
	ram, err := local.Memory()
	if err != nil {
		return err
	}
	var running atomic.Pointer[node.Node]
	arrayState := func() string {
		if n := running.Load(); n != nil {
			return n.Status().State
		}
		return ""
	}
	guarded := func() bool {
		n := running.Load()
		return n == nil || n.Guarded()
	}
	updater := startUpdates(stop, arrayState, guarded, initPower{}, log)
	m := &machine.Machine{Power: initPower{}, Firmware: updater}
	if m.Network, err = startNetwork(stop, openState(local, log), log); err != nil {
		return err
	}
	config := node.Config{
		Drives:      local.Drives,
		Describe:    local.Describe,
		SetLight:    local.SetLight,
		Memory:      ram / budgetShare,
		HTTP:        fmt.Sprint(":", layout.HTTPSPort),
		Redirect:    fmt.Sprint(":", layout.HTTPPort),
		ISCSI:       fmt.Sprint(":", layout.ISCSIPort),
		TLS:         true,
		NVMe:        fmt.Sprint(":", layout.NVMePort),
		ISCSIPortal: os.Getenv(variableOf(layout.Portal)),
		NVMePortal:  os.Getenv(variableOf(layout.NVMePortal)),
		Token:       os.Getenv(variableOf(layout.Token)),
		Machine:     m,
		Confirmed:   updater.Confirmed(),
		Log:         log,
		KeptLog:     printKeptLog,

		CheckFirmware: updater.CheckPurgeDelay,
	}
	if config.Token == "" {
		config.ClaimCode = newClaimCode()
	}
	n, err := node.Start(config)
	if err != nil {
		return err
	}
	running.Store(n)

	stop, startOver := context.WithCancel(stop)
	defer startOver()
	go sendPulses(stop, os.NewFile(pulseDescriptor, "pulse"), func() { n.Status() })
	attended := console.Console{
		Machine: m, SetAdministrator: n.SetAdministrator, LiftPurgeDelay: n.LiftPurgeDelay, Audit: n.Audit,
		Status: func() console.Status { return consoleStatus(n, config.ClaimCode) },
	}
	go attended.Run(stop, console.Open())
	select {
	case <-stop.Done():
	case <-n.Outdated(): // init runs another controller
	}
	return n.Close()
}

// newClaimCode has 60 bits, in base 32, which has no 0 or 1 to mistake for a letter. Each
// controller makes its own, since it has forgotten any claim that was not followed by a format.
func newClaimCode() string {
	text := rand.Text()
	return text[:4] + "-" + text[4:8] + "-" + text[8:12]
}

func consoleStatus(n *node.Node, claimCode string) console.Status {
	array := n.Status()
	status := console.Status{State: array.State, Reason: array.Reason, Fingerprint: n.Fingerprint()}
	for _, alert := range n.Alerts() {
		status.Alerts = append(status.Alerts, alert.Message)
	}
	if n.Claimable() {
		status.ClaimCode = claimCode
	}
	return status
}
