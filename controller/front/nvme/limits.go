package nvme

import (
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/transport"
)

const (
	// MaxNamespace is the highest namespace id.
	MaxNamespace = 1<<16 - 1

	// queueCost is the bytes of pool for each connection that a server may have. It covers the connection's own buffers and stacks.
	queueCost = 256 << 10
	maxQueues = 2048
	// A controller is granted up to maxIOQueues, which is one for each core of a large host. That falls
	// to usualIOQueues as the server's run short, and to one once half of them are taken.
	maxIOQueues, usualIOQueues = 128, 8
	// maxHostControllers leaves room for other hosts when one keeps connecting.
	maxHostControllers = 16
	// maxControllerID is the standard's.
	maxControllerID = 0xffef

	// coresPerLane gives authentication a sixteenth of a large machine's processors at most, since a lane rests half of the time.
	coresPerLane = 8

	// queueDepth is the most commands in flight on one queue.
	queueDepth      = transport.Window
	adminQueueDepth = 32
	// maxEventRequests may be held at once.
	maxEventRequests = 4

	// maxInCapsule is the most write data that comes with its command. A small pool lowers it.
	maxInCapsule = 64 << 10
	// capsuleParts of a session's share make a window of that data, since a host has several queues.
	capsuleParts = 4
	// adminInCapsule is the standard's.
	adminInCapsule = 8 << 10
	// maxDataPDU is our MAXH2CDATA. Data is read straight into its command's buffer, so a large one costs nothing.
	maxDataPDU = block.MaxTransfer
	// maxLogRead is the most that one command reads of a log, and more than any log has.
	maxLogRead = 64 << 10
	// maxFused is the most that a compare-and-write covers. Clusters lock with one sector.
	maxFused = 8 * block.SectorSize
	// maxRanges is the standard's, for one deallocation.
	maxRanges = 256

	// maxTurns are kept for one host. Each is needed only for a round trip.
	maxTurns = 1024

	// retryDelay is how long a host is told to wait after a passing refusal. Linux tries five times.
	retryDelay = 5 * time.Second
)

type timeouts struct {
	connect   time.Duration // from accepting to the Connect command, and again from that to the end of authentication
	discovery time.Duration // of silence from a discovery controller that has no keep-alive
	grace     time.Duration // beyond the keep-alive time, which a host may start late
	stall     time.Duration
	retry     time.Duration // before a command is refused for its volume's limits, so that the host does not spin
	linger    time.Duration // for a host to read a terminate PDU
}

var defaultTimeouts = timeouts{
	connect: 15 * time.Second, discovery: 2 * time.Minute, grace: 5 * time.Second, stall: transport.StallTimeout, retry: retryDelay,
	linger: time.Second,
}
