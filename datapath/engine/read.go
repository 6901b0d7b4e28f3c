package engine

// Read fills p, which is at most MaxTransfer long.
func (m *Map) Read(p []byte, offset int64) error {
	r, err := touched(offset, int64(len(p)), MaxTransfer)
	if err != nil || len(p) == 0 {
		return err
	}
	phase, err := m.enter(r.to - r.from)
	if err != nil {
		return err
	}
	defer m.engine.grace.leave(phase)
	defer m.streams.leave(r)
	read := m.engine.heap.Read
	if m.anticipate(r) {
		read = m.engine.heap.Scan
	}
	t := transfers.Get().(*transfer)
	defer transfers.Put(t)

	// A block at either end that is wanted only in part goes by way of t.edges.
	ids, skip := t.ids[:r.to-r.from], int(offset%BlockSize)
	from, to := min(skip, 1), (skip+len(p))/BlockSize // the whole ones
	err = m.lookup(r.from, ids, func(i int) []byte {
		if from <= i && i < to {
			return p[i*BlockSize-skip:][:BlockSize]
		}
		return t.edges[min(i, 1)][:]
	})
	if from < to && err == nil {
		err = read(ids[from:to], p[from*BlockSize-skip:])
	}
	for i := 0; i < len(ids) && err == nil; i += max(1, len(ids)-1) {
		if edge := t.edges[min(i, 1)][:]; i < from || i >= to {
			err = m.engine.heap.Read(ids[i:i+1], edge)
			copy(p[max(0, i*BlockSize-skip):], edge[max(0, skip-i*BlockSize):])
		}
	}
	return err
}
