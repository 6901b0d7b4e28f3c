package iscsi

import (
	"bytes"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/front/transport"
)

var bothDigests = []pair{{"HeaderDigest", "CRC32C"}, {"DataDigest", "CRC32C,None"}}

var digestsOn = transport.Digests{Header: true, Data: true}

func (f *fixture) connectWithDigests() *initiator {
	i := f.logIn(append(bothDigests, eager...)...)
	i.in.Digests, i.out.Digests = digestsOn, digestsOn
	i.expectNewSession()
	return i
}

func digested(h header, data []byte) []byte {
	var stream bytes.Buffer
	b := batch{transport.Batch{Digests: digestsOn}}
	b.add(&h, data)
	_ = b.Flush(&stream)
	return stream.Bytes()
}

// The example is from appendix A.4 of RFC 7143.
func TestDataDigestIsTheStandards(t *testing.T) {
	if pdu := digested(header{}, bytes.Repeat([]byte{0xff}, 32)); !bytes.HasSuffix(pdu, []byte{0x43, 0xab, 0xa8, 0x62}) {
		t.Errorf("the PDU is % x", pdu)
	}
}

func TestQEMUUsesHeaderDigests(t *testing.T) {
	f := start(t)
	f.run(nil, "qemu-io", "--image-opts", f.qemuOptions()+",header-digest=crc32c", "-c", "write -P 7 0 3M", "-c", "read -P 7 0 3M")
}

func TestDigestsCoverPaddingAndUnusedData(t *testing.T) {
	i, data := start(t).connectWithDigests(), realBytes(t, 1<<20)
	i.send(i.write(0, len(data)), data[:1001])
	r2t, _ := i.expect(opR2T)
	i.answer(r2t, data, 100_003)
	i.expectStatus(scsi.StatusGood)
	h := i.write(0, 512)
	h.set(expectedLength, 1024)
	i.send(h, data[:1023])
	i.expectStatus(scsi.StatusGood)
	i.send(i.write(volumeSize, 512), data[:512])
	i.expectStatus(scsi.StatusCheckCondition, 0x05, 0x21, 0x00)
	i.ping()
	if !bytes.Equal(i.readBack(0, len(data), 256<<10, len(data)), data) {
		t.Error("read back other bytes")
	}
}

func TestDamagedWriteNeverReachesTheVolume(t *testing.T) {
	f, data := start(t), realBytes(t, 4096)
	for at, reason := range map[int]byte{41: rejectProtocolError, headerSize: rejectProtocolError, 4000: rejectDataDigest} {
		i := f.connectWithDigests()
		pdu := digested(i.write(0, len(data)), data)
		pdu[at] ^= 1
		_, err := i.socket.Write(pdu)
		f.check(err)
		if h, _ := i.expect(opReject); h[2] != reason {
			t.Errorf("damage at %d is rejected for reason %d", at, h[2])
		}
		i.expectClosed()
	}
	f.expectVolume(0, make([]byte, 2*len(data)))
}

func FuzzDigestedPDUs(f *testing.F) {
	var i initiator
	login := wire(i.loginHeader(toFullFeature), encodeText(append(bothDigests, normalNames...)))
	f.Add(append(digested(i.write(0, 512), realBytes(f, 512)), digested(i.immediate(opNOPOut, flagFinal), []byte("odd"))...))
	play(f, login)
}
