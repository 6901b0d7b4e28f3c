package main

import (
	"bytes"
	"compress/gzip"
	"debug/buildinfo"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/appliance/version"
)

const noticesName = "NOTICES.txt"

const noticesPreface = `Third-party notices for Basalt %s

The image and the update bundle hold Linux, and the image also GRUB, both as Debian built them. The
basalt program, which is in both and is also given out by itself, holds Go's runtime and the Go
libraries below. Each is listed with its licence, and with where the source of that very version is.
`

// commonLicences are those that Debian's copyright files point to and do not quote.
var commonLicences = []string{"GPL-2", "GPL-3", "LGPL-2.1"}

// A notice is one piece of other people's work.
type notice struct {
	title, source string
	files         []string
}

// notices is made from what was really linked and unpacked, so it cannot fall behind.
func (b *builder) notices(info *buildinfo.BuildInfo) ([]byte, error) {
	kernel, kernelErr := debianNotice("Linux", b.Kernel, "linux-image-*")
	grub, grubErr := debianNotice("GRUB", b.Grub, "grub-common")
	libraries, librariesErr := goNotices(info)
	if err := errors.Join(kernelErr, grubErr, librariesErr); err != nil {
		return nil, err
	}
	all := append([]notice{kernel, grub}, libraries...)
	for _, name := range commonLicences {
		all = append(all, notice{name, "https://www.gnu.org/licenses/", []string{"/usr/share/common-licenses/" + name}})
	}
	text := fmt.Appendf(nil, noticesPreface, version.Of(info))
	for _, n := range all {
		text = fmt.Appendf(text, "\n%s\n%s\nSource: %s\n%[1]s\n", strings.Repeat("=", 100), n.title, n.source)
		for _, path := range n.files {
			licence, err := os.ReadFile(path)
			if err != nil {
				return nil, err
			}
			text = fmt.Appendf(text, "\n%s\n", bytes.TrimSpace(licence))
		}
	}
	return text, nil
}

// A changelog starts with its source package. That of a signed kernel has only signatures, and names the real one.
var sourcePackage = regexp.MustCompile(`^(\S+) \((\S+)\).*\s+(?:\* Sign kernel from (\S+) (\S+))?`)

func debianNotice(title, dir, pkg string) (notice, error) {
	changelogs, _ := filepath.Glob(filepath.Join(dir, "usr/share/doc", pkg, "changelog*.gz")) // Debian's sorts first
	if len(changelogs) == 0 {
		return notice{}, fmt.Errorf("%s has no changelog of %s to name its source", dir, pkg)
	}
	changelog, err := readGzip(changelogs[0])
	match := sourcePackage.FindStringSubmatch(changelog)
	if match == nil {
		return notice{}, errors.Join(fmt.Errorf("%s names no source package", changelogs[0]), err)
	}
	name, release := match[1], match[2]
	if match[3] != "" {
		name, release = match[3], match[4]
	}
	return notice{
		title:  fmt.Sprintf("%s, Debian's %s %s", title, name, release),
		source: fmt.Sprintf("https://snapshot.debian.org/package/%s/%s/ or `apt-get source %[1]s=%[3]s`", name, url.QueryEscape(release), release),
		files:  []string{filepath.Join(filepath.Dir(changelogs[0]), "copyright")},
	}, nil
}

func readGzip(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	unpacked, err := gzip.NewReader(file)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(unpacked)
	return string(text), err
}

// goNotices looks in each linked package's folder and those above it, since a module may hold
// borrowed code under another licence.
func goNotices(info *buildinfo.BuildInfo) ([]notice, error) {
	const format = `{{if .Standard}}go	{{.Root}}	{{.Dir}}
{{else if not .Module.Main}}{{.Module.Path}}@{{.Module.Version}}	{{.Module.Dir}}	{{.Dir}}
{{end}}`
	list := exec.Command("go", "list", "-deps", "-f", format, info.Path)
	list.Env = append(os.Environ(), "CGO_ENABLED=0")
	packages, err := output(list)
	if err != nil {
		return nil, err
	}
	licences := map[string][]string{}
	for line := range strings.Lines(string(packages)) {
		fields := strings.Split(strings.TrimSpace(line), "\t")
		module, root, dir := fields[0], fields[1], fields[2]
		for ; strings.HasPrefix(dir, root); dir = filepath.Dir(dir) {
			licences[module] = append(licences[module], licencesIn(dir)...)
		}
	}
	var notices []notice
	for _, module := range slices.Sorted(maps.Keys(licences)) {
		n := notice{module, "`go mod download " + module + "`", slices.Compact(slices.Sorted(slices.Values(licences[module])))}
		if module == "go" {
			n.title, n.source = "Go, "+info.GoVersion, "https://go.dev/dl/"
		}
		if len(n.files) == 0 {
			return nil, fmt.Errorf("%s has no licence file, so it cannot be given out", module)
		}
		notices = append(notices, n)
	}
	return notices, nil
}

var licenceName = regexp.MustCompile(`(?i)^((un)?licen[cs]e|copying|copyright|notice|patents)`)

func licencesIn(dir string) (paths []string) {
	entries, _ := os.ReadDir(dir) // the go command has just read it
	for _, entry := range entries {
		if name := entry.Name(); licenceName.MatchString(name) && !entry.IsDir() && filepath.Ext(name) != ".go" {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths
}
