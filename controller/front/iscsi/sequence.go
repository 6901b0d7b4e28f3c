package iscsi

// A sequence numbers a session's commands and statuses. The window of commands that the
// initiator may send shrinks by one for each that is in flight, so its upper edge moves only
// when a command ends, and never backwards.
type sequence struct {
	statSN   uint32
	expCmdSN uint32
	inFlight uint32
}

func (q *sequence) maxCmdSN() uint32 { return q.expCmdSN + commandWindow - 1 - q.inFlight }

// accept reports whether a request is to be served. One outside the window is ignored, as the
// standard demands. A gap is stepped over: on a single connection nothing can come to fill it.
func (q *sequence) accept(request *header) bool {
	return request.immediate() || q.consume(request.get(cmdSN))
}

func (q *sequence) consume(number uint32) bool {
	if number-q.expCmdSN >= commandWindow-q.inFlight {
		return false
	}
	q.expCmdSN = number + 1
	return true
}

// stamp numbers a PDU as it is about to be sent.
func (q *sequence) stamp(h *header, carriesStatus bool) {
	h.set(statSN, q.statSN)
	h.set(expCmdSN, q.expCmdSN)
	h.set(maxCmdSN, q.maxCmdSN())
	if carriesStatus {
		q.statSN++
	}
}
