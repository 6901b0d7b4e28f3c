package volumes

const DestroyBatch, MaxDamageAlerts, LossAlertTime = destroyBatch, maxDamageAlerts, lossAlertTime

func (set *Set) Counts() (volumes, snapshots, registrants int) {
	return len(set.byID), set.snapshots, set.registrants
}

func (set *Set) Sweep() { set.unflushedTracker.sweep(false) }

// PretendSnapshots counts some that do not exist.
func (set *Set) PretendSnapshots(more int) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	set.snapshots += more
}
