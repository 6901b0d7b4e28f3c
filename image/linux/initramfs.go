package linux

import (
	"bytes"
	"errors"

	"github.com/klauspost/compress/zstd"
	"github.com/u-root/u-root/pkg/cpio"
)

// Initramfs packs files, with the folders that they are in. The same files give the same bytes.
func Initramfs(files []cpio.Record) ([]byte, error) {
	console := cpio.CharDev("dev/console", 0o600, 5, 1) // the kernel opens it for init before /dev is mounted
	records := append([]cpio.Record{console}, files...)
	cpio.MakeAllReproducible(records)

	var packed bytes.Buffer
	compressor, err := zstd.NewWriter(&packed)
	if err != nil {
		return nil, err
	}
	archive := cpio.NewDedupWriter(cpio.Newc.Writer(compressor))
	err = errors.Join(cpio.WriteRecordsAndDirs(archive, records), cpio.WriteTrailer(archive), compressor.Close())
	return packed.Bytes(), err
}
