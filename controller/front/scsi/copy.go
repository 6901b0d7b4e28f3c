package scsi

import (
	"math"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// EXTENDED COPY (LID1) as ESXi and sg_xcopy send it: volumes named by their NAA identifiers, and
// segments from block to block.
const (
	copyHeaderSize = 16
	designatorSize = 32
	segmentSize    = 28

	byIdentifier = 0xe4
	blockToBlock = 0x02

	// concurrentCopies is advice to hosts. More are served, within the transport's window.
	concurrentCopies = 8
	maxCopyVolumes   = 8
	// maxSegments, of 32 MiB at most, come to maxSpan.
	maxSegments    = 16
	maxDescriptors = maxCopyVolumes*designatorSize + maxSegments*segmentSize
)

// A segment is one copy, checked and ready.
type segment struct {
	source, destination lease
	from, to, length    int64
}

// A copyStatus is how far a copy got, for RECEIVE COPY RESULTS.
type copyStatus struct {
	failed   bool
	segments uint16
	bytes    uint32
}

func decodeCopy(c *Command) Sense {
	length := be.Uint32(c.CDB[10:])
	if length > 0 && length < copyHeaderSize || length > copyHeaderSize+maxDescriptors {
		return senseParameterLength
	}
	c.length = int(length)
	return good
}

func extendedCopy(c *Command, p []byte) Sense {
	const listUsage, holdResults = 0x18, 0x00
	if len(p) < c.length {
		return senseParameterLength
	}
	if len(p) == 0 {
		return good
	}
	var status copyStatus
	segments, sense := c.planCopy(p)
	for _, s := range segments {
		if sense = c.copySegment(s); sense == senseNoSuchUnit {
			sense = senseCopyUnreachable // or the host would give up the volume that it addressed, which may be another
		}
		if sense != good {
			break
		}
		status.segments++
		status.bytes += uint32(s.length)
	}
	if status.failed = sense != good; p[1]&listUsage == holdResults {
		c.nexus.mu.Lock()
		defer c.nexus.mu.Unlock()
		c.nexus.copies[p[0]] = status
	}
	return sense
}

// planCopy checks the whole list before anything is copied.
func (c *Command) planCopy(p []byte) ([]segment, Sense) {
	volumeBytes, segmentBytes, list := int64(be.Uint16(p[2:])), int64(be.Uint32(p[8:])), p[copyHeaderSize:]
	switch {
	case be.Uint32(p[12:]) != 0: // inline data
		return nil, senseInvalidParameter
	case volumeBytes+segmentBytes > int64(len(list)) || volumeBytes%designatorSize != 0:
		return nil, senseParameterLength
	case volumeBytes > maxCopyVolumes*designatorSize:
		return nil, senseTooManyVolumes
	}
	volumes, sense := c.findVolumes(list[:volumeBytes])
	if sense != good {
		return nil, sense
	}
	var segments []segment
	for list = list[volumeBytes:][:segmentBytes]; len(list) > 0; list = list[segmentSize:] {
		if len(segments) == maxSegments {
			return nil, senseTooManySegments
		}
		s, sense := parseSegment(list, volumes)
		if sense != good {
			return nil, sense
		}
		segments = append(segments, s)
	}
	return segments, good
}

// findVolumes looks only among the initiator's own. Another host's volume gets the same answer
// as one that does not exist.
func (c *Command) findVolumes(list []byte) (volumes []lease, _ Sense) {
	const deviceType, designation = 0x1f, 0x0f3f00ff // code set; association and type; length
	for ; len(list) > 0; list = list[designatorSize:] {
		if list[0] != byIdentifier {
			return nil, senseUnknownVolumeType
		}
		if list[1]&deviceType != directAccess {
			return nil, senseInvalidParameter
		}
		l, found := c.nexus.leaseByName([16]byte(list[8:]))
		if !found || be.Uint32(list[4:])&designation != be.Uint32(naaHeader[:]) {
			return nil, senseCopyUnreachable
		}
		if size := be.Uint32(list[28:]) & 0xffffff; size != 0 && size != block.SectorSize {
			return nil, senseInvalidParameter
		}
		volumes = append(volumes, l)
	}
	return volumes, good
}

func parseSegment(p []byte, volumes []lease) (s segment, _ Sense) {
	switch {
	case p[0] != blockToBlock:
		return s, senseUnknownSegmentType
	case len(p) < segmentSize:
		return s, senseParameterLength
	case be.Uint16(p[2:]) != segmentSize-4:
		return s, senseInvalidParameter
	case int(max(be.Uint16(p[4:]), be.Uint16(p[6:]))) >= len(volumes):
		return s, senseCopyUnlisted
	}
	s.source, s.destination = volumes[be.Uint16(p[4:])], volumes[be.Uint16(p[6:])]
	count, from, to := uint32(be.Uint16(p[10:])), be.Uint64(p[12:]), be.Uint64(p[20:])
	switch {
	case !s.source.holds(from, count) || !s.destination.holds(to, count):
		return s, senseCopyFailed
	case s.destination.info.ReadOnly:
		return s, senseWriteProtected
	}
	s.from, s.to, s.length = int64(from)*block.SectorSize, int64(to)*block.SectorSize, int64(count)*block.SectorSize
	return s, good
}

func (c *Command) copySegment(s segment) Sense {
	n := c.nexus
	if sense := n.enter(&s.destination, writes); sense != good {
		return sense
	}
	defer s.destination.leave()
	if sense := n.recheck(&s.source, reads); sense != good {
		return sense
	}
	stop := func() bool { return c.stopping() || s.destination.revoked() }
	err := n.target.scratch.Copy(block.Range{Device: s.destination.device, Offset: s.to, Length: s.length}, s.source.device, s.from, stop)
	if err == nil {
		err = s.destination.makeDurable()
	}
	return senseOf(err, senseCopyFailed)
}

func decodeCopyResults(c *Command) Sense { return c.allow(be.Uint32(c.CDB[10:])) }

func reportCopyStatus(c *Command, p []byte) Sense {
	const completed = 1
	c.nexus.mu.Lock()
	status, held := c.nexus.copies[c.CDB[2]]
	c.nexus.mu.Unlock()
	if !held {
		return invalidField(2)
	}
	data := [12]byte{3: 8, 4: completed + bit(status.failed, 1)}
	be.PutUint16(data[5:], status.segments)
	be.PutUint32(data[8:], status.bytes)
	return c.report(p, data[:])
}

func reportCopyLimits(c *Command, p []byte) Sense {
	const needsNoListID, sectorShift = 0x01, 9
	data := [46]byte{3: 42, 4: needsNoListID, 36: concurrentCopies, 37: sectorShift, 43: 2, 44: blockToBlock, 45: byIdentifier}
	be.PutUint16(data[8:], maxCopyVolumes)
	be.PutUint16(data[10:], maxSegments)
	be.PutUint32(data[12:], maxDescriptors)
	be.PutUint32(data[16:], math.MaxUint16/sectorsPerPhysical*block.PhysicalSize) // whole blocks keep the next segment aligned
	be.PutUint16(data[34:], concurrentCopies)
	return c.report(p, data[:])
}
