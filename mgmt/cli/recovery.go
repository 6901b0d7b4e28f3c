package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/mgmt/api"
)

// How much of a way is spelt out. Its JSON has the rest.
const volumesShown, rangesShown = 20, 5

type losses struct{ selection }

func (c losses) Run(s *Session) error {
	array, err := call[api.Array](s, http.MethodGet, "/array", nil)
	if err != nil {
		return err
	}
	all, err := fetchAll[loss.Loss](s, c.of("/losses"))
	if err != nil {
		return err
	}
	return present(s, paging.Page[loss.Loss]{Items: all}, func(s *Session, _ paging.Page[loss.Loss]) {
		if len(all) == 0 && c.Filter != "" {
			s.say(nothingMatches)
			return
		}
		describeLosses(s, all, array.Status)
	})
}

func describeLosses(s *Session, all []loss.Loss, array controller.Status) {
	rows := [][]string{{"OBJECT", "LOST", "OFFSET", "LENGTH"}}
	for _, l := range all {
		if len(l.Ranges) == 0 {
			rows = append(rows, []string{l.Title(), inBytes(l.Bytes), "", ""})
		}
		for _, r := range l.Ranges {
			rows = append(rows, []string{l.Title(), inBytes(min(r.Length, l.Bytes)), fmt.Sprint(r.Offset), fmt.Sprint(r.Length)})
		}
	}
	if len(all) > 0 {
		s.columns(rows)
	}
	if slices.ContainsFunc(all, func(l loss.Loss) bool { return l.Widened }) {
		s.say("Some ranges were too many to list, and so take in sound bytes between them.")
	}
	switch {
	case array.State == drives.Failed:
		s.say("Too many drives are out to say what is lost: bring them back.")
	case array.LossesPending:
		s.say("The array is still finding out what is lost: ask again soon.")
	case len(all) == 0:
		s.say("Nothing is known to be lost.")
	}
}

type recovery struct {
	Way string `arg:"" optional:"" name:"id" help:"The way to start in. Without it they are listed, and nothing changes."`
}

func (c recovery) Run(s *Session) error {
	if c.Way == "" {
		return show(s, http.MethodGet, "/recovery", nil, describeRecovery)
	}
	if err := s.confirm(fmt.Sprintf("Start the array in way %s, and give up what that discards?", c.Way)); err != nil {
		return err
	}
	return show(s, http.MethodPost, "/recovery", fields{"way": c.Way}, describeArray)
}

func describeRecovery(s *Session, r drives.Recovery) {
	if r.Reason == "" {
		s.say("The array is up, so there is nothing to recover. basalt losses lists what cannot be read.")
		return
	}
	s.say("The array is down: %s.", r.Reason)
	for _, w := range r.Ways {
		s.say("")
		describeWay(s, w)
	}
	if s.say(""); len(r.Ways) == 0 {
		s.say("There is no way to start it from these drives: %s.", r.Obstacle)
	} else {
		s.say("Nothing has been changed. To start in one of these ways, run: basalt recover ID")
	}
}

func describeWay(s *Session, w drives.Way) {
	var volumes []string
	for _, v := range w.Volumes {
		if !v.Deleted {
			volumes = append(volumes, fmt.Sprintf("%s (%s)", v.Name, inBytes(v.SizeBytes)))
		}
	}
	rows := [][]string{{"ID", w.ID}, {"Last written", cmp.Or(localTime(w.WrittenAt), "not recorded")}}
	add := func(name string, drives []string) {
		if len(drives) > 0 {
			rows = append(rows, []string{name, strings.Join(drives, ", ")})
		}
	}
	add("Uses", w.Named(w.Drives))
	add("Overwrites", w.Named(w.Overwritten))
	add("Leaves out", w.Named(w.LeftOut))
	add("Missing", w.Missing)
	rows = append(rows, []string{"Volumes", cmp.Or(loss.FirstFew(volumes, volumesShown), "none")})
	for _, discarded := range w.Discards {
		rows = append(rows, []string{"Discards", discarded})
	}
	for _, l := range w.Undone {
		rows = append(rows, []string{"Undoes", strings.TrimSuffix(fmt.Sprintf("%s of %s: %s", inBytes(l.Bytes), l.Title(), l.Summary(rangesShown)), ": ")})
	}
	s.columns(rows)
}
