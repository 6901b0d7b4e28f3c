package harness

import (
	"context"
	"fmt"
	"strings"
)

// A Disk is a volume as one iSCSI initiator reaches it.
type Disk struct {
	Portal    string // host and port
	Target    string
	Initiator string
	LUN       int
}

// URL names the disk for libiscsi's tools, which take the initiator's name apart, with -i.
func (d Disk) URL() string { return fmt.Sprintf("iscsi://%s/%s/%d", d.Portal, d.Target, d.LUN) }

// ImageOpts names the disk for QEMU's -drive and --image-opts.
func (d Disk) ImageOpts() string {
	return fmt.Sprintf("driver=iscsi,transport=tcp,portal=%s,target=%s,lun=%d,initiator-name=%s",
		d.Portal, d.Target, d.LUN, d.Initiator)
}

// WriteImage copies a raw image to the start of the disk with qemu-img.
func (d Disk) WriteImage(ctx context.Context, path string) error {
	_, err := Run(ctx, "qemu-img", "convert", "-n", "-t", "writeback", "-f", "raw", path, "--target-image-opts", d.ImageOpts())
	return err
}

// CompareImage fails unless qemu-img finds the image on the disk, and zeros after it.
func (d Disk) CompareImage(ctx context.Context, path string) error {
	file := "driver=file,filename=" + strings.ReplaceAll(path, ",", ",,")
	_, err := Run(ctx, "qemu-img", "compare", "--image-opts", file, d.ImageOpts())
	return err
}

// IO runs qemu-io commands, such as "write -P 7 0 1M", and fails if any of them does.
func (d Disk) IO(ctx context.Context, commands ...string) error {
	args := []string{"--image-opts", d.ImageOpts()}
	for _, command := range commands {
		args = append(args, "-c", command)
	}
	_, err := Run(ctx, "qemu-io", args...)
	return err
}
