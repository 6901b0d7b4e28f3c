package vm

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"
)

// probe runs a tiny guest to its end, and otherwise says what went wrong.
//
// That /dev/kvm opens proves nothing, and neither does a BIOS that starts. Without help from the
// processor, some kinds of KVM interpret an ordinary guest, a thousand times too slowly, until they
// meet an instruction that they do not know. QEMU then prints "KVM internal error" and waits for ever.
// So the guest does what those cannot: 64-bit mode, floating point, and a long loop.
func probe(processor []string, limit time.Duration) error {
	rom, err := os.CreateTemp("", "basalt-probe-*.rom")
	if err != nil {
		return err
	}
	defer os.Remove(rom.Name())
	_, err = rom.Write(probeROM())
	if err := errors.Join(err, rom.Close()); err != nil {
		return err
	}
	output, input, err := os.Pipe()
	if err != nil {
		return err
	}
	defer output.Close()

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	guest := qemu(ctx, processor, 16, "-no-reboot", "-bios", rom.Name())
	guest.Stdout, guest.Stderr = input, input
	err = guest.Start()
	input.Close()
	if err != nil {
		return err
	}
	err = awaitProof(output, limit)
	stop()
	_ = guest.Wait() // it was killed, or awaitProof has said why it ended
	return err
}

func awaitProof(output *os.File, limit time.Duration) error {
	if err := output.SetReadDeadline(time.Now().Add(limit)); err != nil {
		return err
	}
	lastWords := "QEMU ended before the guest did"
	lines := bufio.NewScanner(output)
	for lines.Scan() {
		switch line := strings.TrimSpace(lines.Text()); {
		case line == proof:
			return nil
		case strings.HasPrefix(line, "KVM internal error"), strings.HasPrefix(line, "KVM: entry failed"):
			return errors.New(line)
		case line != "":
			lastWords = line
		}
	}
	if errors.Is(lines.Err(), os.ErrDeadlineExceeded) {
		return fmt.Errorf("a trial guest did not finish in %v", limit)
	}
	return errors.New(lastWords)
}

// proof is the line that the guest prints on its serial port when it has finished.
const proof = "Y"

// probeROM stands in for the BIOS. The machine sees it at 0xf0000.
func probeROM() []byte {
	rom := make([]byte, 64<<10)
	copy(rom[0xfff0:], []byte{0xea, 0x00, 0x00, 0x00, 0xf0}) // at reset: jmp 0xf000:0
	copy(rom, []byte{
		0x66, 0xc7, 0x06, 0x00, 0x10, 0x03, 0x20, 0x00, 0x00, // mov dword [0x1000], 0x2003: page tables,
		0x66, 0xc7, 0x06, 0x00, 0x20, 0x03, 0x30, 0x00, 0x00, // mov dword [0x2000], 0x3003: which map
		0x66, 0xc7, 0x06, 0x00, 0x30, 0x83, 0x00, 0x00, 0x00, // mov dword [0x3000], 0x83: the first 2 MiB
		0x66, 0xb8, 0x00, 0x10, 0x00, 0x00, 0x0f, 0x22, 0xd8, // cr3 = 0x1000
		0x66, 0xb8, 0x20, 0x02, 0x00, 0x00, 0x0f, 0x22, 0xe0, // cr4 = PAE | OSFXSR
		0x66, 0xb9, 0x80, 0x00, 0x00, 0xc0, 0x0f, 0x32, // read EFER
		0x80, 0xcc, 0x01, 0x0f, 0x30, // write it with long mode on
		0x2e, 0x0f, 0x01, 0x16, 0x00, 0x02, // lgdt cs:[0x200]
		0x66, 0xb8, 0x33, 0x00, 0x00, 0x80, 0x0f, 0x22, 0xc0, // cr0 = PG | NE | ET | MP | PE
		0x66, 0xea, 0x00, 0x01, 0x0f, 0x00, 0x08, 0x00, // jmp 8:0xf0100
	})
	copy(rom[0x100:], []byte{
		0x9b, 0xdb, 0xe3, // finit
		0xd9, 0xe8, // fld1
		0x66, 0x0f, 0xef, 0xc0, // pxor xmm0, xmm0
		0xb9, 0x00, 0x00, 0x00, 0x01, // mov ecx, 1<<24
		0xff, 0xc9, 0x75, 0xfc, // dec ecx, until it is zero
		0x66, 0xba, 0xf8, 0x03, // mov dx, the serial port
		0xb0, proof[0], 0xee, // out dx, the proof
		0xb0, '\n', 0xee, // out dx, a new line
		0xf4, // hlt
	})
	copy(rom[0x200:], []byte{
		0x0f, 0x00, 0x00, 0x02, 0x0f, 0x00, 0x00, 0x00, // the descriptor table's size and address, in its unused entry
		0xff, 0xff, 0x00, 0x00, 0x00, 0x9b, 0xaf, 0x00, // 8: 64-bit code
	})
	return rom
}
