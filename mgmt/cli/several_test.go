package cli

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestOneFailureAmongSeveralIsReportedAndStopsNoOther(t *testing.T) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	array := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "busy") {
			http.Error(w, `{"detail": "it is attached"}`, http.StatusConflict)
			return
		}
		w.WriteHeader(http.StatusNoContent)
	}))
	defer array.Close()
	for line, failed := range map[string]string{
		"volume delete first busy last first": "busy", "volume purge first busy last": "busy", "snapshot delete first@s busy@s last@s": "busy@s",
	} {
		command, err := parser(t).Parse(strings.Fields(line))
		must(t, err)
		var out strings.Builder
		err = command.Run(NewSession(t.Context(), Options{URL: array.URL, Token: "t", Yes: true}, &out))
		done := strings.Split(strings.TrimSpace(out.String()), "\n")
		if fmt.Sprint(err) != "1 of 3 failed:\n"+failed+": it is attached" || len(done) != 2 || !strings.Contains(done[1], "last") {
			t.Errorf("%s gives %v, and prints %q", line, err, done)
		}
	}
}
