package ui

// needs is what a route asks of its visitor and of the array.
type needs int

const (
	anyone needs = 0

	signedIn needs = 1 << iota
	administrator
	anArray

	reader = signedIn | anArray
	writer = reader | administrator
	owner  = signedIn | administrator
)

var pages = []struct {
	path  string
	needs needs
	show  func(*visit) error
}{
	{"/{$}", reader, dashboardPage},
	{"/volumes", reader, volumesPage},
	{"/volumes/{name}", reader, volumePage},
	{"/volumes/{name}/connect/{host}", reader, connectPage},
	{"/snapshots", reader, snapshotsPage},
	{"/schedules", reader, schedulesPage},
	{"/deleted", reader, deletedPage},
	{"/losses", reader, lossesPage},
	{"/hosts", reader, hostsPage},
	{"/hosts/{name}", reader, hostPage},
	{"/groups", reader, groupsPage},
	{"/caches", reader, cachesPage},
	{"/drives", signedIn, drivesPage},
	{"/recovery", signedIn, recoveryPage},
	{"/datapath", reader, datapathPage},
	{"/alerts", signedIn, alertsPage},
	{"/audit", signedIn, auditPage},
	{"/users", signedIn, usersPage},
	{"/settings", reader, settingsPage},
	{networkPath, signedIn, networkPage},
	{machinePath, signedIn, machinePage},
	{"/log", signedIn, logPage},
	{"/reference", signedIn, referencePage},
	{"/setup/capacity", signedIn, capacityPage},
}

// New objects have paths of their own, so that one may be named "new".
var actions = []action{
	{"/login", anyone, "login", loginForm},
	{"/login/token", anyone, "login", tokenLoginForm},
	{"/claim", anyone, "claim", claimForm},
	{"/logout", signedIn, "logout", logoutForm},
	{"/password", signedIn, "change-user", passwordForm},
	{"/setup", owner, "format-array", setupForm},
	{"/recovery/{name}", owner, "recover-array", recoverForm},

	{"/new/volume", writer, "create-volume", newVolumeForm},
	{"/volumes/{name}/edit", writer, "change-volume", editVolumeForm},
	{"/volumes/{name}/clone", writer, "create-volume", cloneForm},
	{"/volumes/{name}/delete", writer, "delete-volume", deleteVolumeForm},
	{"/volumes/{name}/attach", writer, "attach-volume", attachForm},
	{"/volumes/{name}/detach/{host}", writer, "detach-volume", detachForm},
	{"/volumes/{name}/release", writer, "clear-reservation", releaseForm},
	{"/volumes/{name}/snapshot", writer, "create-snapshot", snapshotForm},
	{"/snapshots/{name}/restore", writer, "restore-volume", restoreForm},
	{"/snapshots/{name}/delete", writer, "delete-snapshot", deleteSnapshotForm},
	{"/deleted/{wwn}/undelete", writer, "undelete-volume", undeleteForm},
	{"/deleted/{wwn}/purge", writer, "purge-volume", purgeForm},
	{"/new/schedule", writer, "create-schedule", newScheduleForm},
	{"/schedules/{name}/edit", writer, "change-schedule", editScheduleForm},
	{"/schedules/{name}/delete", writer, "delete-schedule", deleteScheduleForm},

	{"/new/host", writer, "create-host", newHostForm},
	{"/hosts/{name}/edit", writer, "change-host", editHostForm},
	{"/hosts/{name}/chap", writer, "change-host", chapForm},
	{"/hosts/{name}/delete", writer, "delete-host", deleteHostForm},
	{"/new/group", writer, "create-host-group", newGroupForm},
	{"/groups/{name}/edit", writer, "change-host-group", editGroupForm},
	{"/groups/{name}/delete", writer, "delete-host-group", deleteGroupForm},

	{"/new/cache", writer, "create-cache", newCacheForm},
	{"/caches/{name}/edit", writer, "change-cache", editCacheForm},
	{"/caches/{name}/empty", writer, "empty-cache", emptyCacheForm},
	{"/caches/{name}/delete", writer, "delete-cache", deleteCacheForm},

	{"/new/drive", writer, "add-drive", addDriveForm},
	{"/drives/{name}/replace", writer, "replace-drive", replaceDriveForm},
	{"/drives/{name}/remove", writer, "remove-drive", removeDriveForm},
	{"/drives/scrub", writer, "scrub", scrubForm},
	{"/drives/collect", writer, "collect", collectForm},
	{"/jobs/{name}/pause", writer, "pause-job", pauseJobForm},
	{"/jobs/{name}/resume", writer, "resume-job", resumeJobForm},
	{"/jobs/{name}/cancel", writer, "cancel-job", cancelJobForm},

	{"/new/webhook", writer, "create-webhook", newWebhookForm},
	{"/webhooks/{name}/edit", writer, "change-webhook", editWebhookForm},
	{"/webhooks/{name}/test", writer, "test-webhook", testWebhookForm},
	{"/webhooks/{name}/delete", writer, "delete-webhook", deleteWebhookForm},

	{"/new/user", owner, "create-user", newUserForm},
	{"/users/{name}/edit", owner, "change-user", editUserForm},
	{"/users/{name}/delete", owner, "delete-user", deleteUserForm},
	{"/new/token", owner, "create-token", newTokenForm},
	{"/tokens/{name}/revoke", owner, "revoke-token", revokeTokenForm},

	{"/settings/edit", writer, "change-settings", settingsForm},
	{"/settings/certificate", writer, "replace-certificate", certificateForm},
	{"/settings/certificate/reset", writer, "reset-certificate", resetCertificateForm},

	{"/network/new/bond", owner, "change-network", newBondForm},
	{"/network/new/vlan", owner, "change-network", newVLANForm},
	{"/network/links/{name}/edit", owner, "change-network", editInterfaceForm},
	{"/network/links/{name}/remove", owner, "change-network", removeInterfaceForm},
	{"/network/options", owner, "change-network", networkOptionsForm},
	{"/network/confirm", owner, "confirm-network", confirmNetworkForm},
	{"/network/undo", owner, "undo-network", undoNetworkForm},
	{updatePath, owner, "install-firmware", updateForm},
	{"/machine/reboot", owner, "reboot", rebootForm},
	{"/machine/shutdown", owner, "shut-down", shutDownForm},
}
