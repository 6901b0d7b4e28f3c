package boot

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
)

const bannerInterval = time.Second

// A banner is what someone at the console needs in order to reach the array from elsewhere.
type banner struct {
	state, reason string
	addresses     []netip.Addr
	addressErr    error
	fingerprint   string
	claimCode     string // empty unless it would be accepted
}

// showBanners prints the banner whenever it changes, until stop ends.
func showBanners(stop context.Context, out io.Writer, current func() banner) {
	for shown := ""; ; {
		if text := current().String(); text != shown {
			fmt.Fprint(out, text)
			shown = text
		}
		select {
		case <-stop.Done():
			return
		case <-time.After(bannerInterval):
		}
	}
}

func (b banner) String() string {
	var text strings.Builder
	line := func(label, value string) {
		if value != "" {
			fmt.Fprintf(&text, "  %-12s %s\n", label, value)
		}
	}
	line("Reason", b.reason)
	for _, address := range b.addresses {
		host := address.String()
		if address.Is6() {
			host = "[" + host + "]"
		}
		line("Address", "https://"+host+"/")
	}
	if b.addressErr != nil {
		line("Address", b.addressErr.Error())
	} else if len(b.addresses) == 0 {
		line("Address", "none yet; waiting for DHCP")
	}
	line(layout.FingerprintLabel, b.fingerprint)
	if b.claimCode != "" {
		line("Claim code", b.claimCode)
		line("Next", "open the address in a browser, or run")
		line("", "basalt array claim CODE --url ADDRESS --fingerprint FINGERPRINT")
	}
	return fmt.Sprintf("\nBasalt is running. The array is %s.\n%s\n", b.state, &text)
}
