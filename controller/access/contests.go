package access

import (
	"fmt"
	"strings"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/front/block"
)

// WatchContests tells the registry how to ask the target which sessions are fought over. Call it before the array is up.
func (reg *Registry) WatchContests(list func() []block.Contest) { reg.contests = list }

// contestAlerts has one alert for all, which names the first that still belongs to a host.
func (reg *Registry) contestAlerts() []alert.Alert {
	if reg.contests == nil {
		return nil
	}
	contests := reg.contests()
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	for _, c := range contests {
		h := reg.maskings.of(block.ISCSI).hostOf(c.Initiator)
		if h == nil {
			continue
		}
		cause := fmt.Sprintf("the machines at %s both log in as %s", strings.Join(c.Addresses, " and "), c.Initiator)
		if len(c.Addresses) == 1 {
			cause = fmt.Sprintf("either two machines behind %s both log in as %s, or the path from there keeps failing", c.Addresses[0], c.Initiator)
		}
		return []alert.Alert{alert.New("initiator_duplicate", alert.Critical, "the iSCSI session of host %s is replaced again and again, because %s; "+
			"two machines with one name write to the same volumes, so stop one and give it a name of its own", h.Name, cause)}
	}
	return nil
}
