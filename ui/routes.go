package ui

import (
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/pages/account"
	"github.com/basalt-storage/basalt/ui/pages/array"
	"github.com/basalt-storage/basalt/ui/pages/firmware"
	"github.com/basalt-storage/basalt/ui/pages/monitor"
	"github.com/basalt-storage/basalt/ui/pages/reference"
	"github.com/basalt-storage/basalt/ui/pages/replication"
	"github.com/basalt-storage/basalt/ui/pages/storage"
	"github.com/basalt-storage/basalt/ui/site"
)

var pages = []struct {
	path  string
	needs site.Needs
	show  func(*site.Visit) error
}{
	{"/{$}", site.Reader, monitor.DashboardPage},
	{"/volumes", site.Reader, storage.VolumesPage},
	{"/volumes/{name}", site.Reader, storage.VolumePage},
	{"/volumes/{name}/connect/{host}", site.Reader, storage.ConnectPage},
	{"/snapshots", site.Reader, storage.SnapshotsPage},
	{"/schedules", site.Reader, storage.SchedulesPage},
	{"/remotes", site.Reader, replication.RemotesPage},
	{"/remotes/{name}", site.Reader, replication.RemotePage},
	{"/deleted", site.Reader, storage.DeletedPage},
	{"/space", site.Reader, storage.SpacePage},
	{"/deleted/snapshots", site.Reader, storage.DeletedSnapshotsPage},
	{"/losses", site.Reader, storage.LossesPage},
	{"/hosts", site.Reader, storage.HostsPage},
	{"/hosts/{name}", site.Reader, storage.HostPage},
	{"/groups", site.Reader, storage.GroupsPage},
	{"/caches", site.Reader, storage.CachesPage},
	{"/drives", site.SignedIn, array.DrivesPage},
	{"/recovery", site.SignedIn, array.RecoveryPage},
	{"/load", site.Reader, monitor.LoadPage},
	{"/datapath", site.Reader, monitor.DatapathPage},
	{"/alerts", site.SignedIn, monitor.AlertsPage},
	{"/events", site.SignedIn, monitor.EventsPage},
	{"/events/problems", site.SignedIn, monitor.ProblemsPage},
	{"/destinations", site.Reader, monitor.DestinationsPage},
	{"/audit", site.SignedIn, monitor.AuditPage},
	{"/users", site.SignedIn, account.UsersPage},
	{array.EncryptionPath, site.SignedIn, array.EncryptionPage},
	{"/encryption/shown", site.Reader, array.KeyShownPage},
	{"/settings", site.Reader, array.SettingsPage},
	{firmware.NetworkPath, site.SignedIn, firmware.NetworkPage},
	{firmware.MachinePath, site.SignedIn, firmware.MachinePage},
	{"/log", site.SignedIn, monitor.LogPage},
	{"/reference", site.SignedIn, reference.Page},
	{"/setup/capacity", site.SignedIn, array.CapacityPage},
}

// New objects have paths of their own, so that one may be named "new".
var actions = []form.Action{
	{Path: "/login", Needs: site.Anyone, ID: "login", Form: account.LoginForm},
	{Path: "/login/token", Needs: site.Anyone, ID: "login", Form: account.TokenLoginForm},
	{Path: "/claim", Needs: site.Anyone, ID: "claim", Form: account.ClaimForm},
	{Path: site.UnlockPath, Needs: site.Anyone, ID: "unlock-array", Form: account.UnlockForm},
	{Path: "/logout", Needs: site.SignedIn, ID: "logout", Form: account.LogoutForm},
	{Path: "/password", Needs: site.SignedIn, ID: "change-user", Form: account.PasswordForm},
	{Path: "/setup", Needs: site.Owner, ID: "format-array", Form: array.SetupForm},
	{Path: "/recovery/{name}", Needs: site.Owner, ID: "recover-array", Form: array.RecoverForm},

	{Path: "/new/volume", Needs: site.Writer, ID: "create-volume", Form: storage.NewVolumeForm},
	{Path: "/volumes/{name}/edit", Needs: site.Writer, ID: "change-volume", Form: storage.EditVolumeForm},
	{Path: "/volumes/{name}/clone", Needs: site.Writer, ID: "create-volume", Form: storage.CloneForm},
	{Path: "/volumes/{name}/delete", Needs: site.Writer, ID: "delete-volume", Form: storage.DeleteVolumeForm},
	{Path: "/volumes/{name}/attach", Needs: site.Writer, ID: "attach-volume", Form: storage.AttachForm},
	{Path: "/volumes/{name}/detach/{host}", Needs: site.Writer, ID: "detach-volume", Form: storage.DetachForm},
	{Path: "/volumes/{name}/release", Needs: site.Writer, ID: "clear-reservation", Form: storage.ReleaseForm},
	{Path: "/volumes/{name}/snapshot", Needs: site.Writer, ID: "create-snapshot", Form: storage.SnapshotForm},
	{Path: "/snapshots/{name}/restore", Needs: site.Writer, ID: "restore-volume", Form: storage.RestoreForm},
	{Path: "/snapshots/{name}/delete", Needs: site.Writer, ID: "delete-snapshot", Form: storage.DeleteSnapshotForm},
	{Path: "/deleted/{wwn}/undelete", Needs: site.Writer, ID: "undelete-volume", Form: storage.UndeleteForm},
	{Path: "/deleted/{wwn}/purge", Needs: site.Writer, ID: "purge-volume", Form: storage.PurgeForm},
	{Path: "/deleted/snapshots/{name}/undelete", Needs: site.Writer, ID: "undelete-snapshot", Form: storage.UndeleteSnapshotForm},
	{Path: "/deleted/snapshots/{name}/purge", Needs: site.Writer, ID: "purge-snapshot", Form: storage.PurgeSnapshotForm},
	{Path: "/new/schedule", Needs: site.Writer, ID: "create-schedule", Form: storage.NewScheduleForm},
	{Path: "/schedules/{name}/edit", Needs: site.Writer, ID: "change-schedule", Form: storage.EditScheduleForm},
	{Path: "/schedules/{name}/delete", Needs: site.Writer, ID: "delete-schedule", Form: storage.DeleteScheduleForm},

	{Path: "/new/remote", Needs: site.Writer, ID: "create-remote", Form: replication.NewArrayForm},
	{Path: "/new/bucket", Needs: site.Writer, ID: "create-remote", Form: replication.NewBucketForm},
	{Path: "/remotes/{name}/edit", Needs: site.Writer, ID: "change-remote", Form: replication.EditForm},
	{Path: "/remotes/{name}/delete", Needs: site.Writer, ID: "delete-remote", Form: replication.DeleteForm},
	{Path: "/remotes/{name}/verify", Needs: site.Writer, ID: "verify-bucket", Form: replication.VerifyForm},
	{Path: "/remotes/{name}/snapshots/{snapshot}/fetch", Needs: site.Writer, ID: "fetch-snapshot", Form: replication.FetchForm},
	{Path: "/remotes/{name}/snapshots/{snapshot}/delete", Needs: site.Writer, ID: "delete-backup", Form: replication.DeleteBackupForm},
	{Path: "/snapshots/{name}/send", Needs: site.Writer, ID: "send-snapshot", Form: replication.SendForm},
	{Path: "/volumes/{name}/promote", Needs: site.Writer, ID: "promote-volume", Form: replication.PromoteForm},
	{Path: "/volumes/{name}/demote", Needs: site.Writer, ID: "demote-volume", Form: replication.DemoteForm},
	{Path: "/volumes/{name}/unlink", Needs: site.Writer, ID: "unlink-volume", Form: replication.UnlinkForm},

	{Path: "/new/host", Needs: site.Writer, ID: "create-host", Form: storage.NewHostForm},
	{Path: "/hosts/{name}/edit", Needs: site.Writer, ID: "change-host", Form: storage.EditHostForm},
	{Path: "/hosts/{name}/chap", Needs: site.Writer, ID: "change-host", Form: storage.ChapForm},
	{Path: "/hosts/{name}/dhchap", Needs: site.Writer, ID: "change-host", Form: storage.DHCHAPForm},
	{Path: "/hosts/{name}/delete", Needs: site.Writer, ID: "delete-host", Form: storage.DeleteHostForm},
	{Path: "/new/group", Needs: site.Writer, ID: "create-host-group", Form: storage.NewGroupForm},
	{Path: "/groups/{name}/edit", Needs: site.Writer, ID: "change-host-group", Form: storage.EditGroupForm},
	{Path: "/groups/{name}/delete", Needs: site.Writer, ID: "delete-host-group", Form: storage.DeleteGroupForm},

	{Path: "/several/volumes/snapshot", Needs: site.Writer, ID: "create-snapshots", Form: storage.SnapshotVolumesForm},
	{Path: "/several/volumes/attach", Needs: site.Writer, ID: "attach-volume", Form: storage.AttachVolumesForm},
	{Path: "/several/volumes/detach", Needs: site.Writer, ID: "detach-volume", Form: storage.DetachVolumesForm},
	{Path: "/several/volumes/delete", Needs: site.Writer, ID: "delete-volume", Form: storage.DeleteVolumesForm},
	{Path: "/several/snapshots/delete", Needs: site.Writer, ID: "delete-snapshot", Form: storage.DeleteSnapshotsForm},
	{Path: "/several/deleted/undelete", Needs: site.Writer, ID: "undelete-volume", Form: storage.UndeleteVolumesForm},
	{Path: "/several/deleted/purge", Needs: site.Writer, ID: "purge-volume", Form: storage.PurgeVolumesForm},
	{Path: "/several/deleted-snapshots/undelete", Needs: site.Writer, ID: "undelete-snapshot", Form: storage.UndeleteSnapshotsForm},
	{Path: "/several/deleted-snapshots/purge", Needs: site.Writer, ID: "purge-snapshot", Form: storage.PurgeSnapshotsForm},
	{Path: "/several/schedules/pause", Needs: site.Writer, ID: "change-schedule", Form: storage.PauseSchedulesForm},
	{Path: "/several/schedules/resume", Needs: site.Writer, ID: "change-schedule", Form: storage.ResumeSchedulesForm},
	{Path: "/several/schedules/delete", Needs: site.Writer, ID: "delete-schedule", Form: storage.DeleteSchedulesForm},
	{Path: "/several/hosts/delete", Needs: site.Writer, ID: "delete-host", Form: storage.DeleteHostsForm},
	{Path: "/several/groups/delete", Needs: site.Writer, ID: "delete-host-group", Form: storage.DeleteGroupsForm},

	{Path: "/new/cache", Needs: site.Writer, ID: "create-cache", Form: storage.NewCacheForm},
	{Path: "/caches/{name}/edit", Needs: site.Writer, ID: "change-cache", Form: storage.EditCacheForm},
	{Path: "/caches/{name}/empty", Needs: site.Writer, ID: "empty-cache", Form: storage.EmptyCacheForm},
	{Path: "/caches/{name}/delete", Needs: site.Writer, ID: "delete-cache", Form: storage.DeleteCacheForm},

	{Path: "/new/drive", Needs: site.Writer, ID: "add-drive", Form: array.AddDriveForm},
	{Path: "/drives/{name}/replace", Needs: site.Writer, ID: "replace-drive", Form: array.ReplaceDriveForm},
	{Path: "/drives/{name}/remove", Needs: site.Writer, ID: "remove-drive", Form: array.RemoveDriveForm},
	{Path: "/drives/{name}/locate", Needs: site.Owner, ID: "locate-drive", Form: array.LocateDriveForm},
	{Path: "/drives/{name}/unlocate", Needs: site.Owner, ID: "locate-drive", Form: array.UnlocateDriveForm},
	{Path: "/drives/scrub", Needs: site.Writer, ID: "scrub", Form: array.ScrubForm},
	{Path: "/drives/collect", Needs: site.Writer, ID: "collect", Form: array.CollectForm},
	{Path: "/jobs/{name}/pause", Needs: site.Writer, ID: "pause-job", Form: array.PauseJobForm},
	{Path: "/jobs/{name}/resume", Needs: site.Writer, ID: "resume-job", Form: array.ResumeJobForm},
	{Path: "/jobs/{name}/cancel", Needs: site.Writer, ID: "cancel-job", Form: array.CancelJobForm},

	{Path: "/new/webhook", Needs: site.Writer, ID: "create-webhook", Form: monitor.WebhookForm},
	{Path: "/webhooks/{name}/edit", Needs: site.Writer, ID: "change-webhook", Form: monitor.WebhookForm},
	{Path: "/webhooks/{name}/test", Needs: site.Writer, ID: "test-webhook", Form: monitor.TestWebhookForm},
	{Path: "/webhooks/{name}/delete", Needs: site.Writer, ID: "delete-webhook", Form: monitor.DeleteWebhookForm},
	{Path: "/new/mail", Needs: site.Writer, ID: "create-mail-destination", Form: monitor.MailForm},
	{Path: "/mail/{name}/edit", Needs: site.Writer, ID: "change-mail-destination", Form: monitor.MailForm},
	{Path: "/mail/{name}/test", Needs: site.Writer, ID: "test-mail-destination", Form: monitor.TestMailForm},
	{Path: "/mail/{name}/delete", Needs: site.Writer, ID: "delete-mail-destination", Form: monitor.DeleteMailForm},
	{Path: "/new/syslog", Needs: site.Writer, ID: "create-syslog-destination", Form: monitor.SyslogForm},
	{Path: "/syslog/{name}/edit", Needs: site.Writer, ID: "change-syslog-destination", Form: monitor.SyslogForm},
	{Path: "/syslog/{name}/test", Needs: site.Writer, ID: "test-syslog-destination", Form: monitor.TestSyslogForm},
	{Path: "/syslog/{name}/delete", Needs: site.Writer, ID: "delete-syslog-destination", Form: monitor.DeleteSyslogForm},

	{Path: "/new/user", Needs: site.Owner, ID: "create-user", Form: account.NewUserForm},
	{Path: "/users/{name}/edit", Needs: site.Owner, ID: "change-user", Form: account.EditUserForm},
	{Path: "/users/{name}/delete", Needs: site.Owner, ID: "delete-user", Form: account.DeleteUserForm},
	{Path: "/new/token", Needs: site.Owner, ID: "create-token", Form: account.NewTokenForm},
	{Path: "/tokens/{name}/revoke", Needs: site.Owner, ID: "revoke-token", Form: account.RevokeTokenForm},

	{Path: "/encryption/encrypt", Needs: site.Writer, ID: "encrypt-array", Form: array.EncryptForm},
	{Path: "/encryption/erase", Needs: site.Owner, ID: "erase-array", Form: array.EraseForm},
	{Path: "/new/key", Needs: site.Writer, ID: "add-key", Form: array.AddKeyForm},
	{Path: "/keys/{name}/change", Needs: site.Writer, ID: "change-key", Form: array.ChangeKeyForm},
	{Path: "/keys/{name}/remove", Needs: site.Writer, ID: "remove-key", Form: array.RemoveKeyForm},

	{Path: "/settings/name", Needs: site.Writer, ID: "change-settings", Form: array.RenameForm},
	{Path: "/settings/edit", Needs: site.Writer, ID: "change-settings", Form: array.SettingsForm},
	{Path: "/settings/purge-delay", Needs: site.Writer, ID: "change-settings", Form: array.PurgeDelayForm},
	{Path: "/settings/certificate", Needs: site.Writer, ID: "replace-certificate", Form: array.CertificateForm},
	{Path: "/settings/certificate/reset", Needs: site.Writer, ID: "reset-certificate", Form: array.ResetCertificateForm},

	{Path: "/network/new/bond", Needs: site.Owner, ID: "change-network", Form: firmware.NewBondForm},
	{Path: "/network/new/vlan", Needs: site.Owner, ID: "change-network", Form: firmware.NewVLANForm},
	{Path: "/network/links/{name}/edit", Needs: site.Owner, ID: "change-network", Form: firmware.EditInterfaceForm},
	{Path: "/network/links/{name}/remove", Needs: site.Owner, ID: "change-network", Form: firmware.RemoveInterfaceForm},
	{Path: "/network/options", Needs: site.Owner, ID: "change-network", Form: firmware.NetworkOptionsForm},
	{Path: "/network/confirm", Needs: site.Owner, ID: "confirm-network", Form: firmware.ConfirmNetworkForm},
	{Path: "/network/undo", Needs: site.Owner, ID: "undo-network", Form: firmware.UndoNetworkForm},
	{Path: site.UploadPath, Needs: site.Owner, ID: "install-firmware", Form: firmware.UpdateForm},
	{Path: "/machine/reboot", Needs: site.Owner, ID: "reboot", Form: firmware.RebootForm},
	{Path: "/machine/shutdown", Needs: site.Owner, ID: "shut-down", Form: firmware.ShutDownForm},
}
