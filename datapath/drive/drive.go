// Package drive is the lowest layer: one SSD, or a file that stands in for one.
package drive

import "errors"

// ErrBusy means that another process holds the drive.
var ErrBusy = errors.New("the drive is in use by another process")

// Verb is what a request asks of a drive.
type Verb uint8

// The verbs.
const (
	Read Verb = iota
	// Write may stay in the drive's volatile cache until a Flush.
	Write
	// WriteDurable survives a power cut once it has completed.
	WriteDurable
	// Flush makes durable every write that completed before it started.
	Flush
	// Discard tells the drive that Length bytes are unused. It is only a hint.
	Discard
	// ReadCached is Read for a Cached drive, at any alignment.
	ReadCached
	// Convert has a drive of package crypt encrypt about Length more of its bytes.
	Convert
)

// Reads reports whether the verb is a kind of read.
func (v Verb) Reads() bool { return v == Read || v == ReadCached }

// Request is one transfer. Offset, the length of Data and its address are all
// multiples of 4096, or for a Read of a Cached drive's Sector. Data belongs to the drive until the request completes.
type Request struct {
	Verb   Verb
	Offset int64
	Data   []byte
	Length int64 // of a Discard or a Convert
	// Done is called once, from any goroutine, possibly before Start returns.
	// It must not block. A transfer either completes in full or fails.
	Done func(error)
}

// Drive takes requests asynchronously, so that one goroutine can keep many
// drives busy and one system call can carry many requests.
type Drive interface {
	// Name is how messages refer to the drive: its path.
	Name() string
	Size() int64
	// Sparse reports whether the first write to a place costs more than later ones.
	Sparse() bool
	// Gone reports whether the drive has been unplugged, and never waits for it. One that is
	// put back has to be opened again.
	Gone() bool
	// Start queues a request. It may sit in the queue until the next Kick.
	Start(*Request)
	Kick()
	Close() error
}

// Do carries out one request and waits for it.
func Do(d Drive, verb Verb, offset int64, data []byte) error {
	result := make(chan error, 1)
	d.Start(&Request{Verb: verb, Offset: offset, Data: data, Done: func(err error) { result <- err }})
	d.Kick()
	return <-result
}
