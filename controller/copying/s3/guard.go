package s3

import (
	"bytes"
	"fmt"
	"io"
	"net/http"

	"github.com/basalt-storage/basalt/controller/copying/pack"
)

const maxErrorSize = 64 << 10

// A guard bounds every answer. It also keeps back a refusal that is not the store's own: the library
// would take a proxy's 404 to mean that the object is missing.
type guard struct{ next http.RoundTripper }

func (g guard) RoundTrip(request *http.Request) (*http.Response, error) {
	answer, err := g.next.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if answer.StatusCode != http.StatusNotFound && answer.StatusCode != http.StatusForbidden {
		answer.Body = http.MaxBytesReader(nil, answer.Body, int64(pack.MaxSize))
		return answer, nil
	}
	body, err := io.ReadAll(io.LimitReader(answer.Body, maxErrorSize))
	if answer.Body.Close(); err != nil {
		return nil, err
	} else if !bytes.Contains(body, []byte("<Error")) || !bytes.Contains(body, []byte("<Code>")) {
		return nil, fmt.Errorf("something that is no S3 store answers with status %d", answer.StatusCode)
	}
	answer.Body = io.NopCloser(bytes.NewReader(body))
	return answer, nil
}
