package iscsi

import "github.com/basalt-storage/basalt/controller/front/scsi"

// unsolicitedLength is how much write data will come with a command without being asked for.
func (s *session) unsolicitedLength(h *header, request scsi.Request) (int, error) {
	limit := 0
	if request.Direction == scsi.DataOut {
		limit = int(min(request.Expected, uint32(s.parameters.firstBurst)))
	}
	switch {
	case h.dataLength() > 0 && !s.parameters.immediateData:
		return 0, violation("immediate data, which was not negotiated")
	case h.dataLength() > limit:
		return 0, violation("%d bytes of immediate data where %d are allowed", h.dataLength(), limit)
	case h.has(flagFinal):
		return h.dataLength(), nil
	case s.parameters.initialR2T && limit > h.dataLength():
		return 0, violation("unsolicited data, which was not negotiated")
	}
	return limit, nil
}

func (s *session) onDataOut(h *header) error {
	if h.dataLength() == 0 && h.has(flagFinal) {
		return nil // it closes a burst whose data has all come
	}
	tag := h.get(taskTag)
	s.Lock()
	t, found := s.Find(func(t *task) bool { return t.tag == tag && t.OwedData() })
	s.Unlock()
	if !found {
		return nil // it was on its way when its command was aborted or ignored
	}
	if err := t.checkDataOut(h); err != nil {
		return err
	}
	if h.get(dataSN) != t.burstSN { // the standard takes this for a lost PDU: only the command fails
		t.DataLost()
	}
	t.burstSN++
	if reach := t.Received + h.dataLength(); h.dataLength() > 0 && (reach == t.Requested || reach == t.unsolicited) {
		t.burstSN = 0
	}
	return s.take(t, h.dataLength())
}

func (t *task) checkDataOut(h *header) error {
	tag, end := t.transferTag, t.Requested
	if t.Received < t.unsolicited {
		tag, end = noTag, t.unsolicited
	}
	reach := t.Received + h.dataLength()
	switch {
	case h.get(transferTag) != tag:
		return violation("data with transfer tag %#x where %#x is due", h.get(transferTag), tag)
	case h.get(bufferOffset) != uint32(t.Received):
		return violation("data for offset %d where %d is due", h.get(bufferOffset), t.Received)
	case reach > end || h.has(flagFinal) && reach != end:
		return violation("data up to offset %d, final %t, in a burst that ends at %d", reach, h.has(flagFinal), end)
	}
	return nil
}

// take reads a data segment into a task's buffer. Whatever the command has no use for is left
// for the reader to skip.
func (s *session) take(t *task, length int) error {
	if place := s.Place(t, length); place != nil {
		if err := s.in.data(place); err != nil {
			return err
		}
	}
	s.Took(t, length)
	return nil
}

// Solicit asks for the next burst of a write. The lock is held.
func (s *session) Solicit(t *task) {
	length := min(t.Wanted()-t.Requested, s.parameters.maxBurst)
	s.lastTag = (s.lastTag + 1) % noTag
	t.transferTag = s.lastTag

	r2t := newHeader(opR2T, flagFinal, t.tag)
	*r2t.lunField() = t.lun
	r2t.set(transferTag, t.transferTag)
	r2t.set(dataSN, t.numbered)
	r2t.set(bufferOffset, uint32(t.Requested))
	r2t.set(desiredLength, uint32(length))
	s.Post(message{Header: r2t})
	t.numbered++
	t.Requested += length
}
