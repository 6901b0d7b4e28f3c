package ui

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"sync"

	"github.com/dustin/go-humanize"

	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/pages/monitor"
)

//go:embed templates static
var files embed.FS

var functions = template.FuncMap{
	"bytes": format.Bytes, "count": humanize.Comma, "latency": format.Seconds, "ago": humanize.Time, "when": format.When,
	"ratio": format.Ratio, "share": format.Share, "percent": format.Percent, "words": format.Words, "tone": format.Tone, "sentence": format.Sentence,
	"plural": format.Plural, "base": path.Base, "join": strings.Join, "volumeOf": format.VolumeOf, "phrases": format.Phrases, "remedy": monitor.Remedy,
	"timeLeft": format.TimeLeft, "figure": format.Figure, "rate": format.Rate,
	"writeMode": stats.ExplainWriteMode, "writeModeMeaning": stats.WriteModeMeaning,
	"pair": func(first, second any) []any { return []any{first, second} },
}

// templates has each page with the layout and the parts. It is parsed when first wanted, since
// many arrays are never looked at.
var templates = sync.OnceValue(func() map[string]*template.Template {
	base := template.Must(template.New("layout.html").Funcs(functions).ParseFS(files, "templates/shared/*.html"))
	names, _ := fs.Glob(files, "templates/*.html") // the pattern is sound
	all := map[string]*template.Template{}
	for _, name := range names {
		all[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(base.Clone()).ParseFS(files, name))
	}
	return all
})

// serveStatic lets browsers keep a file until a new release changes it.
func serveStatic(w http.ResponseWriter, r *http.Request) {
	name := "static/" + r.PathValue("file")
	if text, err := files.ReadFile(name); err == nil {
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(text)))
		http.ServeFileFS(w, r, files, name)
		return
	}
	http.NotFound(w, r)
}
