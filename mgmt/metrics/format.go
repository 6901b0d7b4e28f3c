package metrics

import (
	"bufio"
	"fmt"
	"strconv"
	"strings"
)

// ContentType is that of what Write writes.
const ContentType = "text/plain; version=0.0.4; charset=utf-8"

// A metric is one figure of each object of a kind. Its name says its type: a counter's ends in _total.
type metric[T any] struct {
	name, help string
	value      func(T) float64
}

// report streams its series. A registry would first build them all, some 40,000 at the limits.
func report[T any](w *bufio.Writer, objects []T, labelsOf func(T) string, metrics []metric[T]) {
	if len(objects) == 0 {
		return
	}
	for _, m := range metrics {
		kind := "gauge"
		if strings.HasSuffix(m.name, "_total") {
			kind = "counter"
		}
		fmt.Fprintf(w, "# HELP basalt_%[1]s %[2]s\n# TYPE basalt_%[1]s %[3]s\n", m.name, m.help, kind)
		for _, object := range objects {
			fmt.Fprintf(w, "basalt_%s%s %s\n", m.name, labelsOf(object), strconv.FormatFloat(m.value(object), 'f', -1, 64))
		}
	}
}

func single[T any](w *bufio.Writer, object T, metrics []metric[T]) {
	report(w, []T{object}, func(T) string { return "" }, metrics)
}

// oneOf gives each state a series, so that an alert can match one that has never been seen.
func oneOf(w *bufio.Writer, name, help, present string, states ...string) {
	report(w, states, func(state string) string { return labels("state", state) },
		[]metric[string]{{name, help, func(state string) float64 { return truth(state == present) }}})
}

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// labels takes names and values in turn.
func labels(pairs ...string) string {
	var all []string
	for i := 0; i < len(pairs); i += 2 {
		all = append(all, pairs[i]+`="`+escaper.Replace(strings.ToValidUTF8(pairs[i+1], "?"))+`"`)
	}
	return "{" + strings.Join(all, ",") + "}"
}

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
