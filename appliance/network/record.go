package network

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
)

const recordVersion = 1

// A record is confirmed settings, as they are stored. The zero record is the factory's settings.
type record struct {
	// Generation orders records. It is more than that of every record known when this one was made,
	// whatever the clock says. It is also at least the clock's seconds since 1970, which orders
	// records that knew nothing of each other: a fresh medium's, and an array's that came up later.
	Generation int64                   `json:"generation"`
	Settings   machine.NetworkSettings `json:"settings"`
}

func (r record) next(settings machine.NetworkSettings) record {
	return record{Generation: max(r.Generation+1, time.Now().Unix()), Settings: settings}
}

// An envelope is a record in JSON, with the CRC32C of that text.
type envelope struct {
	Version  int             `json:"version"`
	Checksum uint32          `json:"crc32c"`
	Record   json.RawMessage `json:"record"`
}

func checksum(text []byte) uint32 { return crc32.Checksum(text, crc32.MakeTable(crc32.Castagnoli)) }

func (r record) encode() ([]byte, error) {
	text, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	return json.Marshal(envelope{Version: recordVersion, Checksum: checksum(text), Record: text})
}

var errDamaged = errors.New("they are damaged")

func decodeRecord(stored []byte) (record, error) {
	if len(stored) == 0 {
		return record{}, nil
	}
	var e envelope
	var r record
	err := json.Unmarshal(stored, &e)
	if e.Version > recordVersion {
		return record{}, fmt.Errorf("a later firmware wrote them, in version %d, and this one reads version %d", e.Version, recordVersion)
	}
	if err != nil || e.Version != recordVersion || e.Checksum != checksum(e.Record) || json.Unmarshal(e.Record, &r) != nil {
		return record{}, errDamaged
	}
	if r.Settings, err = tidy(r.Settings); err != nil {
		return record{}, fmt.Errorf("%w: %w", errDamaged, err)
	}
	return r, nil
}
