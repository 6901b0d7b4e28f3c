package medium

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
)

const (
	logPage = 4096
	// maxPending bounds what waits for a flush, and so how fast a flood of lines can wear a stick.
	maxPending = 256 << 10
)

// A Log is a ring of pages: the page with sequence n lies at n modulo their number.
//
// Write only appends to memory, so a dying stick holds up nobody but the one goroutine that
// flushes. The last page is rewritten as it fills, and a power cut then may cost its lines.
type Log struct {
	device Device
	pages  int64

	mu      sync.Mutex
	pending []byte
	dropped int

	flushing sync.Mutex
	last     page // not yet looked for, while its sequence is 0
}

// NewLog does not touch the device.
func NewLog(device Device, size int64) *Log { return &Log{device: device, pages: size / logPage} }

// Write never fails, and never waits for the device.
func (l *Log) Write(text []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.dropped > 0 || len(l.pending)+len(text) > maxPending {
		l.dropped += len(text)
	} else {
		l.pending = append(l.pending, text...)
	}
	return len(text), nil
}

func (l *Log) takePending() []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	text := l.pending
	if l.dropped > 0 {
		text = fmt.Appendf(text, "[%d bytes came too fast to be kept]\n", l.dropped)
	}
	l.pending, l.dropped = nil, 0
	return text
}

// Flush makes durable what has been written.
func (l *Log) Flush() error {
	l.flushing.Lock()
	defer l.flushing.Unlock()
	if l.last.sequence == 0 {
		kept, err := l.survey()
		if err != nil {
			return err
		}
		if l.last.sequence = 1; len(kept) > 0 {
			l.last.sequence = kept[len(kept)-1].sequence + 1
		}
	}
	text := l.takePending()
	if len(text) == 0 {
		return nil
	}
	var err error
	for len(text) > 0 && err == nil {
		if len(l.last.content) == logPage-headerSize {
			l.last = page{sequence: l.last.sequence + 1}
		}
		fits := min(len(text), logPage-headerSize-len(l.last.content))
		l.last.content, text = append(l.last.content, text[:fits]...), text[fits:]
		_, err = l.device.WriteAt(l.last.encode(logPage), int64(l.last.sequence%uint64(l.pages))*logPage)
	}
	return errors.Join(err, l.device.Sync())
}

// Print writes all that has been flushed, oldest first. Another process may be the one that flushes.
func (l *Log) Print(w io.Writer) error {
	kept, err := l.survey()
	buffer := make([]byte, logPage)
	for _, place := range kept {
		if _, err := l.device.ReadAt(buffer, place.offset); err != nil {
			return err
		}
		if p := decodePage(buffer); p.sequence == place.sequence { // or the ring has come round meanwhile
			if _, err := w.Write(p.content); err != nil {
				return err
			}
		}
	}
	return err
}

type place struct {
	sequence uint64
	offset   int64
}

// survey finds the sound pages, oldest first.
func (l *Log) survey() (kept []place, _ error) {
	buffer := make([]byte, logPage)
	for offset := int64(0); offset < l.pages*logPage; offset += logPage {
		if _, err := l.device.ReadAt(buffer, offset); err != nil {
			return nil, err
		}
		if p := decodePage(buffer); p.sequence != 0 {
			kept = append(kept, place{p.sequence, offset})
		}
	}
	slices.SortFunc(kept, func(a, b place) int { return cmp.Compare(a.sequence, b.sequence) })
	return kept, nil
}
