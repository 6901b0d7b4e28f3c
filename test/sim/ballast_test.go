package sim

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/basalt-storage/basalt/datapath/engine"
)

const ballastChunk = 64 << 10

// ballast fills an array until the hosts' volumes hardly fit beside it, so that
// they wait for the collector, and are sometimes refused.
type ballast struct {
	id     engine.MapID
	chunks int64
}

func ballastAt(chunk int64) []byte {
	data := make([]byte, ballastChunk)
	_, _ = rand.NewChaCha8([32]byte{1, byte(chunk), byte(chunk >> 8)}).Read(data)
	return data
}

func (s *scenario) loadBallast(random *rand.Rand) {
	if !s.open(s.connected(random)) {
		return
	}
	s.require(s.engine.Update(func(t *engine.Txn) error {
		s.ballast.id = t.CreateMap(1 << 40)
		return nil
	}))
	m, err := s.engine.Map(s.ballast.id)
	for goal := s.engine.Status().UsableBytes - random.Int64N(2<<20); err == nil && s.ballast.chunks*ballastChunk < goal; {
		if err = m.Write(ballastAt(s.ballast.chunks), s.ballast.chunks*ballastChunk, false); err == nil {
			s.ballast.chunks++
		}
	}
	if !errors.Is(err, engine.ErrFull) {
		s.require(err)
	}
	s.require(s.engine.Close())
}

// dropBallast checks it, and shows that a full array can always be emptied.
func (s *scenario) dropBallast() error {
	m, err := s.engine.Map(s.ballast.id)
	data := make([]byte, ballastChunk)
	for chunk := int64(0); chunk < s.ballast.chunks && err == nil; chunk++ {
		if err = m.Read(data, chunk*ballastChunk); err == nil && !bytes.Equal(data, ballastAt(chunk)) {
			err = fmt.Errorf("ballast chunk %d: %w", chunk, errWrongBytes)
		}
	}
	if err != nil {
		return err
	}
	return s.engine.Update(func(t *engine.Txn) error {
		t.DeleteMap(s.ballast.id)
		return nil
	})
}
