package cache

import (
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
)

const (
	// probationPart of the memory is for frames that have been used only once.
	probationPart = 10
	// maxSpared frames are passed over for one eviction, which bounds its time. After that a newcomer is not cached.
	maxSpared = 64
	// leafShare is the bytes of pool for each leaf. Data that compresses better than 4:1 runs out of leaves first.
	leafShare = base.BlockSize / 4
)

// shard evicts by S3-FIFO (Yang et al., SOSP 2023). A new frame waits in a short
// queue, and moves to the main one only if it is used again there, or comes back
// soon after it left. So a scan passes through without flushing the working set.
type shard struct {
	mu         sync.Mutex
	budget     int
	wantedSize int
	evicting   atomic.Bool // since it was formatted

	pool            pool
	directory       directory
	probation, main queue
	clean, staged   int // blocks of data
}

type queue struct {
	head, tail  leafIndex
	cacheBlocks int
}

func (s *shard) push(q *queue, i leafIndex) {
	leaves := s.directory.leaves
	if leaves[i].behind = 0; q.head == 0 {
		q.head = i
	} else {
		leaves[q.tail].behind = i
	}
	q.tail, q.cacheBlocks = i, q.cacheBlocks+int(leaves[i].length)
}

func (s *shard) pop(q *queue) (leafIndex, *leaf) {
	i := q.head
	l := &s.directory.leaves[i]
	q.head, q.cacheBlocks = l.behind, q.cacheBlocks-int(l.length)
	return i, l
}

func (s *shard) format() {
	segmentSize := segmentBlocks * s.wantedSize
	leaves := segmentSize / max(leafShare, s.wantedSize)
	segments := s.budget / (segmentSize + scbSize + leaves*(leafSize+bucketSize/leavesPerBucket))
	s.pool.mapping.Free()
	s.pool.control.Free()
	s.directory.mapping.Free()
	s.evicting.Store(false)
	s.pool, s.directory = newPool(segments, s.wantedSize), newDirectory(segments*leaves)
	s.probation, s.main, s.clean = queue{}, queue{}, 0
}

func (s *shard) formatIfDue() {
	if s.wantedSize != s.pool.blockSize && s.staged == 0 {
		s.format()
	}
}

func (s *shard) admit(key Key, form codec.Codec, frame []byte, ahead bool) {
	length := s.pool.blocksFor(len(frame))
	if !s.makeRoom(length, false) || s.directory.full() && !s.evict(false) {
		return
	}
	l := leaf{id: key.ID, form: uint8(form)*16 + key.Blocks, reach: key.Reach, first: s.pool.scatter(frame, false), length: uint8(length)}
	if ahead {
		l.uses = -1
	}
	if i, remembered := s.directory.add(l); remembered && !ahead {
		s.push(&s.main, i)
	} else {
		s.push(&s.probation, i)
	}
	s.clean += int(key.Blocks)
}

func (s *shard) stage(block []byte) (position, bool) {
	length := s.pool.blocksFor(len(block))
	if s.wantedSize != s.pool.blockSize || (s.staged+1)*length > s.pool.capacity()/2 || !s.makeRoom(length, true) {
		return nowhere, false
	}
	s.staged++
	return s.pool.scatter(block, true), true
}

func (s *shard) makeRoom(cacheBlocks int, insist bool) bool {
	for s.pool.capacity()-s.pool.taken < cacheBlocks {
		if !s.evict(insist) {
			return false
		}
	}
	return true
}

// evict drops one clean frame, if there is any.
func (s *shard) evict(insist bool) bool {
	for spared := 0; s.directory.count > 0 && (insist || spared < maxSpared); spared++ {
		from := &s.main
		if s.main.head == 0 || s.probation.cacheBlocks > (s.probation.cacheBlocks+s.main.cacheBlocks)/probationPart {
			from = &s.probation
		}
		i, l := s.pop(from)
		if l.uses > 0 && spared < maxSpared {
			l.uses--
			s.push(&s.main, i)
			continue
		}
		if s.pool.release(l.first) {
			panic("cache: dirty data was in the directory")
		}
		if s.clean -= int(l.key().Blocks); !s.evicting.Load() {
			s.evicting.Store(true)
		}
		s.directory.remove(i, from == &s.probation)
		return true
	}
	return false
}
