package iscsi

import (
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/transport"
)

const (
	// maxSessions bounds the normal sessions, each of which has one connection.
	maxSessions = 256
	// maxSessionsPerInitiator leaves room for other hosts when one keeps logging in. QEMU makes
	// a session for each disk.
	maxSessionsPerInitiator = 64

	// commandWindow is how many commands a session may have in flight, and maxImmediate how many more it may send outside it.
	commandWindow = transport.Window
	maxImmediate  = transport.MaxTasks - commandWindow

	// maxSegment is our MaxRecvDataSegmentLength. Data is read straight into its command's
	// buffer, so a large one costs nothing.
	maxSegment = 1 << 20
	// maxBurst lets one R2T ask for all the rest of any write.
	maxBurst = block.MaxTransfer
	// maxFirstBurst is what open-iscsi and libiscsi offer. A small pool lowers it.
	maxFirstBurst = 256 << 10

	// maxText bounds the text of a login, in all, and of one text request.
	maxText = 16 << 10
	// maxKeys bounds one request's keys, so that the answers fit in one login response.
	maxKeys = 64
	// maxNameLength and maxKeyLength are the standard's.
	maxNameLength = 223
	maxKeyLength  = 63
	// maxPingEcho is how much of a NOP-Out's data comes back.
	maxPingEcho = 8 << 10
)

type timeouts struct {
	login     time.Duration // from connecting to the last login response
	discovery time.Duration // the life of a discovery session
	stall     time.Duration // to take one batch, or to send a PDU of data that is due
	idle      time.Duration // of silence before a ping, and again before the connection is dropped
}

var defaultTimeouts = timeouts{login: 15 * time.Second, discovery: time.Minute, stall: transport.StallTimeout, idle: 30 * time.Second}
