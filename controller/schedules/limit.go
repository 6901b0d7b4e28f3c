package schedules

import (
	"fmt"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/volumes"
)

// peak is the most snapshots that a volume comes to have: those that are kept, those that are deleted
// and wait out the purge delay, and the one that a run takes before it deletes any.
func (r record) peak(delay time.Duration) int { return r.Keep + int((delay+r.Every-1)/r.Every) + 1 }

// limitAlerts warns as soon as the schedules ask for more than the limit, which may be days before a run
// fails. It is no refusal, since an owner who has found a break-in must be able to raise the delay. It requires mu.
func (set *Set) limitAlerts() []alert.Alert {
	hours := set.volumes.PurgeDelay().Hours
	var all, most int
	var greediest string
	for _, s := range set.named.Scan {
		if s.Paused {
			continue
		}
		need := len(set.liveVolumes(s)) * s.peak(time.Duration(hours)*time.Hour)
		if all += need; need > most {
			most, greediest = need, s.Name
		}
	}
	if all <= volumes.MaxSnapshots {
		return nil
	}
	need, remedy := fmt.Sprint(all, " snapshots"), "keep fewer"
	if hours > 0 {
		need += fmt.Sprintf(", counting those that the purge delay keeps for %d hours", hours)
		remedy += ", or take them less often"
	}
	return []alert.Alert{alert.New("snapshot_limit", alert.Warning, "the schedules will need %s, and runs will fail at the limit of %d: %s; schedule %s needs most, with %d",
		need, volumes.MaxSnapshots, remedy, greediest, most)}
}
