package s3

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/copying/bucket"
)

func TestOnlyTheStoreItselfCanSayThatAnObjectIsMissing(t *testing.T) {
	for _, c := range []struct {
		status         int
		body           string
		missing, final bool
	}{
		{http.StatusNotFound, "<Error><Code>NoSuchKey</Code></Error>", true, false},
		{http.StatusNotFound, "404 page not found", false, false},
		{http.StatusForbidden, "<html>Sign in to this network</html>", false, false},
		{http.StatusForbidden, "<Error><Code>RequestTimeTooSkewed</Code></Error>", false, false},
		{http.StatusForbidden, "<Error><Code>AccessDenied</Code></Error>", false, true},
		{http.StatusServiceUnavailable, "<Error><Code>SlowDown</Code></Error>", false, false},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		}))
		objects, err := Open(Address{server.URL, "backups", "us-east-1", "a", "s"}, server.Client().Transport)
		if err == nil {
			_, _, err = objects.Get(t.Context(), "name", 0, 1)
		}
		if server.Close(); err == nil || errors.Is(err, bucket.ErrMissing) != c.missing || copying.NeedsAPerson(err) != c.final {
			t.Errorf("%d %s: %v", c.status, c.body, err)
		}
	}
}
