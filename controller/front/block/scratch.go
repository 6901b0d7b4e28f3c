package block

import "errors"

const (
	scratchSize  = 256 << 10
	scratchCount = 4
)

// ErrStopped ends long work whose stop function has returned true.
var ErrStopped = errors.New("the command was aborted")

// Scratch does the work that covers more of a volume than a host transfers. It has a few buffers,
// taken for one step at a time, so that any number of commands hold a fixed amount of memory.
// Each method asks stop before every step.
type Scratch struct{ buffers chan []byte }

// NewScratch returns a Scratch for all of a front end's commands.
func NewScratch() *Scratch {
	s := &Scratch{make(chan []byte, scratchCount)}
	for range scratchCount {
		s.buffers <- make([]byte, scratchSize)
	}
	return s
}

// A Range is part of a volume.
type Range struct {
	Device
	Offset, Length int64
}

// A walk cuts a length into steps.
type walk struct {
	stop      func() bool
	backwards bool
}

func (w walk) over(length, stride int64, step func(at, n int64) error) error {
	for done := int64(0); done < length; done += stride {
		if w.stop() {
			return ErrStopped
		}
		at, n := done, min(stride, length-done)
		if w.backwards {
			at = length - done - n
		}
		if err := step(at, n); err != nil {
			return err
		}
	}
	return nil
}

func (s *Scratch) inSteps(w walk, length int64, step func(buffer []byte, at int64) error) error {
	return w.over(length, scratchSize, func(at, n int64) error {
		buffer := <-s.buffers
		defer func() { s.buffers <- buffer }()
		return step(buffer[:n], at)
	})
}

// Verify reads a range and, unless want is nil, compares it with that.
func (s *Scratch) Verify(r Range, want []byte, stop func() bool) error {
	return s.inSteps(walk{stop: stop}, r.Length, func(got []byte, at int64) error {
		if err := r.Read(got, r.Offset+at); err != nil || want == nil {
			return err
		}
		return compare(got, want, at)
	})
}

// Fill writes one sector all over a range. Zeros, or no sector, unmap it.
func (s *Scratch) Fill(r Range, sector []byte, stop func() bool) error {
	if len(sector) == 0 || [SectorSize]byte(sector) == [SectorSize]byte{} {
		return r.Unmap(r.Offset, r.Length)
	}
	return s.inSteps(walk{stop: stop}, r.Length, func(buffer []byte, at int64) error {
		for filled := copy(buffer, sector); filled < len(buffer); {
			filled += copy(buffer[filled:], buffer[:filled])
		}
		return r.Write(buffer, r.Offset+at, false)
	})
}

// Copy makes a range the same as the one at an offset in source, which may overlap it, and is as
// durable as a Write. Whole physical blocks are shared, not read, if the two are aligned alike.
func (s *Scratch) Copy(r Range, source Device, from int64, stop func() bool) error {
	shift := from - r.Offset
	w := walk{stop, shift < 0 && source.Info().WWN == r.Info().WWN}
	move := func(start, length int64) error {
		return s.inSteps(w, length, func(buffer []byte, at int64) error {
			if err := source.Read(buffer, start+at+shift); err != nil {
				return err
			}
			return r.Write(buffer, start+at, false)
		})
	}
	if shift%PhysicalSize != 0 {
		return move(r.Offset, r.Length)
	}
	head := min(r.Length, -r.Offset&(PhysicalSize-1))
	middle, whole := r.Offset+head, (r.Length-head)/PhysicalSize*PhysicalSize
	parts := []func() error{
		func() error { return move(r.Offset, head) },
		func() error {
			return w.over(whole, MaxTransfer, func(at, n int64) error { return r.Share(source, middle+at+shift, middle+at, n) })
		},
		func() error { return move(middle+whole, r.Length-head-whole) },
	}
	err := w.over(int64(len(parts)), 1, func(i, _ int64) error { return parts[i]() })
	if err != nil || r.Info().WriteBack {
		return err
	}
	return r.Flush()
}
