package jobs

import (
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
)

func TestTheRateIsOfTheRecentPast(t *testing.T) {
	var s Speedometer
	at := engine.Progress{Total: 100_000}
	for second := range 121 {
		if at.Done += 10; second < 60 {
			at.Done += 990
		}
		s.Note(time.Duration(second)*time.Second, at)
	}
	if rate, left := s.Read(2 * time.Minute); rate != 10 || *left != (at.Total-at.Done)/10 {
		t.Errorf("%d bytes a second, and %d seconds left", rate, *left)
	}
	if rate, left := s.Read(3 * time.Minute); rate != 0 || left != nil {
		t.Errorf("work that stands still does %d bytes a second", rate)
	}
}
