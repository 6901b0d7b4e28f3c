package controller

import (
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/datapath/engine"
)

func TestNoAlertSaysMoreThanFull(t *testing.T) {
	if alerts := spaceAlerts(engine.Status{StoredBytes: 107, UsableBytes: 100}, 0, false); !strings.Contains(alerts[0].Message, " 100% full") {
		t.Fatal(alerts)
	}
}
