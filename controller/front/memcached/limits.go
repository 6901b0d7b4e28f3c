package memcached

import (
	"time"

	"github.com/basalt-storage/basalt/datapath/items"
)

const (
	// version is the release of memcached whose protocols these are. Clients choose features by it.
	version = "1.6.38"

	// bufferPart divides the process's memory: the buffers of all caches get one such part.
	bufferPart = 16
	// memoryPerConnection of the process's allows one connection, which takes a sixteenth of that at worst.
	memoryPerConnection = 512 << 10
	// minConnections is memcached's default.
	minConnections = 1024
	// maxConduits bounds direct transfers under way. Each has four descriptors, and pins up to 1 MiB.
	maxConduits = 8

	// maxLine is memcached's limit on a line that has not ended, unless it lists keys.
	maxLine = 2 << 10
	// maxKeysLine is the most of a line of keys that is held before it is answered in parts.
	maxKeysLine = 16 << 20
	// maxRequest bounds any other line with its value.
	maxRequest = 2 * items.MaxValue
	// maxWords and maxOpaque are memcached's limits on a meta command.
	maxWords  = 19
	maxOpaque = 32
	// maxRelativeTime is the last expiry that counts from now. Any later is a Unix time.
	maxRelativeTime = 30 * 24 * 60 * 60

	// maxLookaheadKeys are read from the drives together.
	maxLookaheadKeys = 64
	// minBorrowed is the shortest value that is cheaper to point at than to copy.
	minBorrowed = 1 << 10
	// minDirect is the shortest record for which direct transfer is the quicker way.
	minDirect = 512 << 10

	// maxCredentials bounds what a stranger can have us hold.
	maxCredentials = 1 << 10
	// maxLoginFailures ends a connection.
	maxLoginFailures = 3

	// A workspace is cut into eighths: three for requests, two for a record and three for replies.
	wideWorkspace   = 64 << 10
	narrowWorkspace = 8 << 10
	// replyRoom takes any reply but its value.
	replyRoom = 1 << 10
	// maxReads in a row, and a connection looks whether it has been closed.
	maxReads = 64
)

type timeouts struct {
	login    time.Duration // from connecting to being authenticated
	transfer time.Duration // to finish a request that has been begun, or to take a batch of replies
	stall    time.Duration // to finish a request in a buffer that others may be waiting for
	tick     time.Duration // how often those are checked
}

// An idle connection holds no buffer, and stays for as long as it answers TCP's keep-alives.
var defaultTimeouts = timeouts{login: 15 * time.Second, transfer: 2 * time.Minute, stall: 10 * time.Second, tick: time.Second}
