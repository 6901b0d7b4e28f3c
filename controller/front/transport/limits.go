package transport

import (
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
)

const (
	// MaxPending bounds connections that are logging in or discovering. The oldest makes way for
	// a new one, so idle connections cannot lock a host out.
	MaxPending = 64

	// Window is how many commands a session may have in flight: the default of Linux's initiators.
	Window = 128
	// MaxTasks leaves room for the few that a protocol allows beyond the window.
	MaxTasks = Window + 8

	// Shares divides the pool: no session holds more than one such share.
	Shares = 4
	// initiatorShares is how many one initiator may hold, however many sessions it opens.
	initiatorShares = 2
	// MinBufferLimit is the smallest pool that leaves each session room for the largest command.
	MinBufferLimit = Shares * block.MaxTransfer
	// pacedQuarters of the reserve may be held by commands that wait for their volumes' limits.
	pacedQuarters = 3
	// reservePatience outlasts stalled sessions' hold on the pool, and is below the 30 s at which hosts abort a command.
	reservePatience = 25 * time.Second

	// workerCost is the bytes of pool for each worker that a server may have, which is about its stack.
	workerCost = 32 << 10
	// ownWorkers are a session's however many the others have.
	ownWorkers = 2

	// maxBacklog bounds the unsent bytes of messages. Beyond it a session stops reading from an
	// initiator that does not read.
	maxBacklog = 64 << 10
	// readBufferSize takes a full window of reads, or seven 8 KiB writes, in one system call.
	readBufferSize = 64 << 10
	// A batch is one writev. It ends at either limit, so that a message never waits behind more.
	MaxBatchBytes = 1 << 20
	maxBatchPDUs  = 256

	// StallTimeout is how long an initiator has to take one batch, or to send a PDU of data that is
	// due. It is well below the 30 s after which other hosts, waiting for the buffers that it
	// holds, would abort their commands.
	StallTimeout = 10 * time.Second
)
