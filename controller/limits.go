package controller

import (
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// The counts keep all records within the catalog's 32 MiB, even with the longest names.
	MaxVolumes     = 4096 // deleted ones included, until they are purged
	MaxSnapshots   = 32768
	MaxHosts       = 1024
	MaxAttachments = 16384
	MaxHostGroups  = 256
	MaxGroupHosts  = 64
	// MaxRegistrations bounds the keys of persistent reservations, over all volumes.
	MaxRegistrations = 8192
	// MaxHostNames bounds a host's IQNs and NQNs together.
	MaxHostNames = 8
	// MaxNameLength is that of a DNS label, so that a host can go by its own name.
	MaxNameLength = 63

	MinVolumeSize = engine.BlockSize
	MaxVolumeSize = engine.MaxMapSize
	// The lowest limits of a volume let one session's full window of small commands wait its turn.
	MinIOPSLimit, MaxIOPSLimit           = 10, 100_000_000
	MinBandwidthLimit, MaxBandwidthLimit = 1 << 20, 1 << 40
	// MaxGroup bounds the volumes that one request snapshots together.
	MaxGroup = 1024
	// purgeBatch is how many snapshots go in one transaction, which has a limit of its own.
	purgeBatch = 4096
	// MaxPage bounds one page of a list.
	MaxPage = 1000

	// UndeleteWindow is how long the array runs before it purges a deleted volume.
	UndeleteWindow = 24 * time.Hour
	// lunQuarantine is how many of a host's last detached LUNs stay unused. A host that has not
	// rescanned would take a new volume at an old LUN for the old volume.
	lunQuarantine = 64

	// MaxCaches bounds listeners. Memory is usually the limit before it.
	MaxCaches = 64
	// MaxCacheRanges bounds what each new connection is compared with.
	MaxCacheRanges = 64
	// MaxCacheCredential bounds a cache's user, and its password.
	MaxCacheCredential = 255
	// cacheMemoryPart divides the memory budget: the indexes and logs of all caches get one such part.
	cacheMemoryPart = 8
	// minCacheIndex must be free for a new cache: room for some fifty thousand keys.
	minCacheIndex = 1 << 20
	// cacheRetry is how often a cache whose index would not load is tried again.
	cacheRetry = 30 * time.Second

	MaxSchedules        = 64
	MaxScheduleKeep     = 1024
	MaxScheduleInterval = 366 * day
	MaxScheduleName     = MaxNameLength - len(stampLayout)

	MaxWebhooks      = 8
	MaxWebhookURL    = 2048
	MaxWebhookSecret = 256
	// A post is tried so often, with pauses that double from webhookRetry: for some 20 minutes in all.
	webhookAttempts = 9
	webhookRetry    = 5 * time.Second
	webhookTimeout  = 10 * time.Second
	// maxWaitingEvents has room for an alert about every drive.
	maxWaitingEvents = 64

	// The audit log keeps so many of the latest changes, and of refusals.
	MaxAuditEntries, MaxAuditRefusals = 4096, 512
	// The lengths to which its fields are cut.
	maxAuditName, maxAuditText = 2*MaxNameLength + 1, 200
	// auditBatch is how many entries go in one transaction.
	auditBatch = 32

	// MaxRunningJobs bounds work that waits its turn in the engine.
	MaxRunningJobs = 16
	// MaxFinishedJobs is how many are remembered.
	MaxFinishedJobs = 256

	DefaultParity     = 2
	DefaultScrubHours = 7 * 24
	MaxScrubHours     = 366 * 24

	// The shares of usable space at which a filling array raises a warning, then a critical alert.
	fillWarning  = 0.75
	fillCritical = 0.85

	// choreInterval is how often the controller looks for returning drives and work that is due.
	choreInterval = 3 * time.Second
	// The most of the array's age that is lost by a crash while a purge or an alert waits for it, by any other crash, and by a stop.
	ageSaveInterval, ageSaveIdle, ageSaveAtClose = time.Hour, day, time.Minute
	// probeTimeout is how long a drive may take to show its label, so that a hung one delays the rest little.
	probeTimeout = 15 * time.Second
	// driveRetry is how often an array that has stopped tries its failed drives again.
	driveRetry = 30 * time.Second
	// factsInterval is how often each drive is asked about itself, and lookInterval how soon a new one is.
	factsInterval, lookInterval = time.Minute, time.Second
	// factsLifetime is how long the measurements of a drive that no longer answers are shown.
	factsLifetime = 5 * time.Minute
	// The lengths to which what a drive says is cut.
	maxNameplateText, maxWarningText = 64, 256
	// The percentages of rated endurance at which a drive raises a warning, then a critical alert.
	wearWarning, wearCritical = 90, 100
	// usualTemperatureLimit is for a drive that gives none. Most SSDs are rated to it.
	usualTemperatureLimit = 70
	// speedWindow is the time over which the rate of a job or a rebuild is taken.
	speedWindow = 30 * time.Second
	// scrubRetry keeps a scheduled scrub that cannot finish from running without a pause.
	scrubRetry = time.Hour
	// scrubRespite is how long the schedule rests after a scrub is cancelled, unless its interval is shorter.
	scrubRespite = day
	// bookmarkInterval is how much of a scrub a crash may lose.
	bookmarkInterval = 30 * time.Second
)
