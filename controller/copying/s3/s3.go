// Package s3 is a bucket's objects in a store that speaks Amazon's S3 protocol. It knows only static
// credentials, since the library's other kinds call addresses that nobody has configured.
package s3

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/basalt-storage/basalt/controller/copying/bucket"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const (
	maxKeyLength = 256
	pageSize     = 1000
	// listPatience ends a listing whose pages never do.
	listPatience = 5 * time.Minute
)

// An Address says where a bucket is, and who is asking.
type Address struct {
	// Endpoint is a scheme and a host.
	Endpoint  string `json:"endpoint"`
	Bucket    string `json:"bucket"`
	Region    string `json:"region,omitempty"`
	AccessKey string `json:"access_key"`
	SecretKey string `json:"secret_key"`
}

// Check refuses what no store would take.
func (a Address) Check() error {
	isWord := func(s string) bool {
		return len(s) <= maxKeyLength && !strings.ContainsFunc(s, func(c rune) bool { return c <= ' ' || c > '~' })
	}
	switch err := s3utils.CheckValidBucketName(a.Bucket); {
	case err != nil:
		return refusal.BadField("s3.bucket", "%v", err)
	case !isWord(a.Region):
		return refusal.BadField("s3.region", "a region is a word such as us-east-1")
	case a.AccessKey == "" || !isWord(a.AccessKey):
		return refusal.BadField("s3.access_key", "give the access key, which has no spaces")
	case a.SecretKey == "" || !isWord(a.SecretKey):
		return refusal.BadField("s3.secret_key", "give the secret key, which has no spaces; a new endpoint needs it again")
	}
	return nil
}

type objects struct {
	core   *minio.Core
	bucket string
}

// Open makes no request. Each is tried once, since the caller tries again.
func Open(a Address, transport http.RoundTripper) (bucket.Objects, error) {
	endpoint, err := url.Parse(a.Endpoint)
	if err != nil {
		return nil, refusal.BadField("s3.endpoint", "%v", err)
	}
	core, err := minio.NewCore(endpoint.Host, &minio.Options{
		Creds: credentials.NewStaticV4(a.AccessKey, a.SecretKey, ""), Secure: endpoint.Scheme == "https", Region: a.Region, Transport: guard{transport}, MaxRetries: 1,
	})
	if err != nil {
		return nil, refusal.BadField("s3.endpoint", "%v", err)
	}
	return objects{core, a.Bucket}, nil
}

func (o objects) explain(err error) error {
	answer := minio.ToErrorResponse(err)
	if answer.StatusCode == http.StatusInsufficientStorage || strings.Contains(answer.Code, "Quota") {
		return fmt.Errorf("%w: %.200q", bucket.ErrFull, answer.Message)
	}
	switch answer.Code {
	case "":
		return err
	case "NoSuchKey":
		return bucket.ErrMissing
	case "PreconditionFailed", "ConditionalRequestConflict":
		return bucket.ErrRaced
	case "NoSuchBucket":
		return refusal.New(refusal.Conflict, "the store has no bucket %q", o.bucket)
	case "AccessDenied", "InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidObjectState", "NotImplemented", "AuthorizationHeaderMalformed":
		return refusal.New(refusal.Conflict, "the store refuses with %s: %.200q", answer.Code, answer.Message)
	default:
		return fmt.Errorf("the store answers %.60q: %.200q", answer.Code, answer.Message)
	}
}

func (o objects) Get(ctx context.Context, name string, offset int64, limit int) ([]byte, bucket.Version, error) {
	var options minio.GetObjectOptions
	options.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, offset+int64(limit)-1))
	body, info, _, err := o.core.GetObject(ctx, o.bucket, name, options)
	if minio.ToErrorResponse(err).Code == "InvalidRange" { // it has been cut short
		return nil, bucket.Any, nil
	} else if err != nil {
		return nil, bucket.Any, o.explain(err)
	}
	defer body.Close()
	if info.Size < 0 || info.Size > int64(limit) {
		return nil, bucket.Any, refusal.New(refusal.Conflict, "the store does not answer a request for part of an object with that part")
	}
	content := make([]byte, info.Size)
	_, err = io.ReadFull(body, content)
	return content, bucket.Version(info.ETag), err
}

// Put sends an MD5, so that the store keeps nothing that the link has changed.
func (o objects) Put(ctx context.Context, name string, content []byte, expected bucket.Version) error {
	options := minio.PutObjectOptions{DisableContentSha256: true}
	if expected == bucket.Absent {
		options.SetMatchETagExcept("*")
	} else if expected != bucket.Any {
		options.SetMatchETag(string(expected))
	}
	sum := md5.Sum(content)
	_, err := o.core.PutObject(ctx, o.bucket, name, bytes.NewReader(content), int64(len(content)), base64.StdEncoding.EncodeToString(sum[:]), "", options)
	if minio.ToErrorResponse(err).Code == "NoSuchKey" {
		return bucket.ErrRaced
	}
	return o.explain(err)
}

func (o objects) Delete(ctx context.Context, name string) error {
	return o.explain(o.core.RemoveObject(ctx, o.bucket, name, minio.RemoveObjectOptions{}))
}

func (o objects) List(ctx context.Context, prefix, after string) (names []string, _ error) {
	ctx, cancel := context.WithTimeout(ctx, listPatience)
	defer cancel()
	for object := range o.core.ListObjectsIter(ctx, o.bucket, minio.ListObjectsOptions{Prefix: prefix, StartAfter: after, Recursive: true, MaxKeys: pageSize}) {
		if object.Err != nil {
			return nil, o.explain(object.Err)
		} else if names = append(names, object.Key); len(names) == pageSize {
			break
		}
	}
	return names, ctx.Err()
}
