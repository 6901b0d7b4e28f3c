package iscsi

import (
	"bytes"
	"io"
	"log/slog"
	"net"
	"slices"
	"testing"
)

func wire(h header, data []byte) []byte {
	var b batch
	var stream bytes.Buffer
	b.add(&h, data)
	_ = b.Flush(&stream)
	return stream.Bytes()
}

// play feeds each input, after the preamble, to a new connection. The target must be done with
// it once it is closed, and must have lost no buffer.
func play(f *testing.F, preamble []byte) {
	server := start(f, func(f *fixture) { f.server.config.Log = slog.New(slog.DiscardHandler) }).server
	f.Fuzz(func(t *testing.T, stream []byte) {
		ours, theirs := net.Pipe()
		server.Take(theirs)
		go func() { _, _ = io.Copy(io.Discard, ours) }()
		_, _ = ours.Write(slices.Concat(preamble, stream)) // the target may hang up first
		_ = ours.Close()
		server.Wait()
		checkBuffersReturned(t, server)
	})
}

func FuzzLogin(f *testing.F) {
	var i initiator
	names := encodeText(normalNames)
	f.Add(wire(i.loginHeader(toFullFeature), append(encodeText(eager), names...)))
	f.Add(slices.Concat(
		wire(i.loginHeader(flagContinue), names[:9]),
		wire(i.loginHeader(flagTransit|byte(stageOperational)), names[9:]),
		wire(i.loginHeader(toFullFeature), encodeText(eager))))
	f.Add(slices.Concat(
		wire(i.loginHeader(toFullFeature), append(names, "SessionType=Discovery\x00"...)),
		wire(i.immediate(opText, flagFinal), []byte("SendTargets=All\x00"))))
	play(f, nil)
}

func FuzzPDUs(f *testing.F) {
	var i initiator
	login := wire(i.loginHeader(toFullFeature), encodeText(slices.Concat(normalNames, eager)))
	login = append(login, wire(i.immediate(opCommand, flagFinal), nil)...) // takes the new session's unit attention
	sector := realBytes(f, 512)
	f.Add(slices.Concat(wire(i.write(0, 1024), sector), wire(dataOut(0, 1, 512), sector), wire(i.read(0, 1<<20), nil)))
	f.Add(slices.Concat(wire(i.transfer(0x8a, flagWrite, 0, 512), nil), wire(dataOut(2, noTag, 0), sector)))
	f.Add(slices.Concat(wire(i.write(0, 4<<20), nil), wire(i.read(0, 4<<20), nil), wire(i.immediate(opManagement, flagFinal|unitReset), nil)))
	f.Add(slices.Concat(wire(i.immediate(opNOPOut, flagFinal), sector[:5]), wire(i.request(opLogout, flagFinal), nil)))
	play(f, login)
}

func FuzzText(f *testing.F) {
	f.Add(encodeText(eager))
	f.Add([]byte("MaxBurstLength=0x200\x00\x00HeaderDigest=CRC32C,None\x00X==\x00"))
	f.Fuzz(func(t *testing.T, text []byte) {
		offers, err := parseText(text)
		if err != nil {
			return
		}
		if again, err := parseText(encodeText(offers)); err != nil || !slices.Equal(again, offers) {
			t.Fatalf("%q came back as %q, %v", offers, again, err)
		}
		p := standardParameters
		for _, offer := range offers {
			p.negotiate(offer, maxFirstBurst)
		}
		if min(p.firstBurst, p.maxBurst, p.peerSegment) < minLength || p.firstBurst > maxFirstBurst || p.maxBurst > maxBurst {
			t.Fatalf("%q settled on %+v", offers, p)
		}
	})
}
