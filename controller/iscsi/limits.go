package iscsi

import (
	"time"

	"github.com/basalt-storage/basalt/controller/block"
)

const (
	// maxSessions bounds the normal sessions, each of which has one connection.
	maxSessions = 256
	// maxSessionsPerInitiator leaves room for other hosts when one keeps logging in. QEMU makes
	// a session for each disk.
	maxSessionsPerInitiator = 64
	// maxGuests bounds connections that are logging in or discovering. The oldest makes way for
	// a new one, so idle connections cannot lock a host out.
	maxGuests = 64

	// commandWindow is how many commands a session may have in flight: open-iscsi's default.
	commandWindow = 128
	// maxImmediate is how many more it may send outside the window.
	maxImmediate = 8

	// maxSegment is our MaxRecvDataSegmentLength. Data is read straight into its command's
	// buffer, so a large one costs nothing.
	maxSegment = 1 << 20
	// maxBurst lets one R2T ask for all the rest of any write.
	maxBurst = block.MaxTransfer
	// maxFirstBurst is what open-iscsi and libiscsi offer. A small pool lowers it: see allowance.
	maxFirstBurst = 256 << 10
	// minBufferLimit is the smallest pool that leaves each session room for the largest command.
	minBufferLimit = sessionShares * block.MaxTransfer
	// sessionShares divides the pool: no session holds more than one such share.
	sessionShares = 4
	// initiatorShares is how many one initiator may hold, however many sessions it opens.
	initiatorShares = 2

	// maxText bounds the text of a login, in all, and of one text request.
	maxText = 16 << 10
	// maxKeys bounds one request's keys, so that the answers fit in one login response.
	maxKeys = 64
	// maxNameLength and maxKeyLength are the standard's.
	maxNameLength = 223
	maxKeyLength  = 63
	// maxPingEcho is how much of a NOP-Out's data comes back.
	maxPingEcho = 8 << 10
	// maxBacklog bounds the unsent bytes of PDUs other than data and status. Beyond it the
	// target stops reading from an initiator that does not read.
	maxBacklog = 64 << 10

	// readBufferSize takes a full window of reads, or seven 8 KiB writes, in one system call.
	readBufferSize = 64 << 10
	// A batch is one writev. It ends at either limit, so that a NOP-In never waits behind more.
	maxBatchBytes = 1 << 20
	maxBatchPDUs  = 256
)

type timeouts struct {
	login     time.Duration // from connecting to the last login response
	discovery time.Duration // the life of a discovery session
	stall     time.Duration // to take one batch, or to send a PDU of data that is due
	idle      time.Duration // of silence before a ping, and again before the connection is dropped
}

// A stalled session is dropped well before the 30 s after which other hosts, waiting for the
// buffers that it holds, would abort their commands.
var defaultTimeouts = timeouts{login: 15 * time.Second, discovery: time.Minute, stall: 10 * time.Second, idle: 30 * time.Second}
