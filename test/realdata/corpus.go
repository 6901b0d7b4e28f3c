package realdata

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"sync"
)

const (
	// corpusBlocks is roughly how much of the Go tree is kept in memory: 32 MiB.
	corpusBlocks = 8192
	// runBlocks is how many neighbours stay together, so that they resemble each other as in a file.
	runBlocks = 16
)

// loadCorpus samples the whole blocks of the Go tree's files evenly, in runs.
var loadCorpus = sync.OnceValues(func() ([]byte, error) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		return nil, fmt.Errorf("finding the Go tree: %w", err)
	}
	return sample(strings.TrimSpace(string(root)))
})

type file struct {
	name   string
	blocks int64
}

func sample(root string) ([]byte, error) {
	files, total, err := list(root)
	if err != nil {
		return nil, err
	}
	if total < corpusBlocks {
		return nil, fmt.Errorf("%s holds %d whole blocks; %d are needed", root, total, corpusBlocks)
	}
	corpus := make([]byte, 0, corpusBlocks*BlockSize)
	stride, passed := total/corpusBlocks*runBlocks, int64(0)
	for _, f := range files {
		for n := range f.blocks {
			if (passed+n)%stride >= runBlocks {
				continue
			}
			if corpus, err = appendBlock(corpus, root+"/"+f.name, n); err != nil {
				return nil, err
			}
		}
		passed += f.blocks
	}
	return corpus, nil
}

func list(root string) (files []file, blocks int64, err error) {
	err = fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			files = append(files, file{name, info.Size() / BlockSize})
			blocks += info.Size() / BlockSize
		}
		return err
	})
	return files, blocks, err
}

func appendBlock(corpus []byte, path string, n int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var block [BlockSize]byte
	_, err = f.ReadAt(block[:], n*BlockSize)
	return append(corpus, block[:]...), err
}
