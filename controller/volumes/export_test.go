package volumes

const DestroyBatch, MaxDamageAlerts, LossAlertTime = destroyBatch, maxDamageAlerts, lossAlertTime

func (set *Set) Counts() (volumes, snapshots, registrants int) {
	return len(set.byID), set.snapshots, set.registrants
}

func (set *Set) Sweep() { set.cacheWatch.sweep(false) }
