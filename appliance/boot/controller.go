package boot

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"os"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/hardware"
	"github.com/basalt-storage/basalt/appliance/network"
	"github.com/basalt-storage/basalt/appliance/node"
)

// The memory budget is this share of RAM. The rest is for the kernel, its socket buffers, the root
// filesystem, and what the array may take beyond its budget as it fills.
const budgetShare = 2

// runController is init's child. Its standard output is the console.
func runController(stop context.Context) error {
	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	machine := hardware.Local()
	ram, err := machine.Memory()
	if err != nil {
		return err
	}
	if _, err := startNetwork(stop, nil, log); err != nil {
		return err
	}
	startUpdates(stop, nil, nil, log)
	config := node.Config{
		Drives: machine.Drives,
		Memory: ram / budgetShare,
		HTTP:   fmt.Sprint(":", layout.HTTPSPort),
		ISCSI:  fmt.Sprint(":", layout.ISCSIPort),
		TLS:    true,
		Portal: os.Getenv(variableOf(layout.Portal)),
		Token:  os.Getenv(variableOf(layout.Token)),
		Log:    log,
	}
	if config.Token == "" {
		config.ClaimCode = newClaimCode()
	}
	n, err := node.Start(config)
	if err != nil {
		return err
	}
	stop, startOver := context.WithCancel(stop)
	defer startOver()
	go func() {
		<-n.Outdated()
		startOver() // init runs another controller
	}()
	showBanners(stop, os.Stdout, func() banner { return bannerOf(n, config.ClaimCode) })
	return n.Close()
}

// newClaimCode has 60 bits, in base 32, which has no 0 or 1 to mistake for a letter. Each
// controller makes its own, since it has forgotten any claim that was not followed by a format.
func newClaimCode() string {
	text := rand.Text()
	return text[:4] + "-" + text[4:8] + "-" + text[8:12]
}

func bannerOf(n *node.Node, claimCode string) banner {
	status := n.Status()
	b := banner{state: status.State, reason: status.Reason, fingerprint: n.Fingerprint()}
	b.addresses, b.addressErr = network.Addresses()
	if n.Claimable() {
		b.claimCode = claimCode
	}
	return b
}
