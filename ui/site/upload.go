package site

import (
	"errors"
	"io"
	"net/http"
	"net/url"
)

// UploadPath is the one route that takes a file.
const UploadPath = "/machine/update"

// ParseForm fills the request's PostForm. A file is not read: its name stands for it there, and
// its content is left in Upload. So a form's file must be its last field.
func (v *Visit) ParseForm() error {
	parts, err := v.Request.MultipartReader()
	if err != nil || v.Request.URL.Path != UploadPath {
		v.Request.Body = http.MaxBytesReader(v.Writer, v.Request.Body, MaxForm)
		return v.Request.ParseForm()
	}
	v.Request.PostForm = url.Values{}
	for room := int64(MaxForm); room > 0; {
		part, err := parts.NextPart()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if part.FileName() != "" {
			v.Request.PostForm.Set(part.FormName(), part.FileName())
			v.Upload = part
			return nil
		}
		value, err := io.ReadAll(io.LimitReader(part, room))
		if err != nil {
			return err
		}
		v.Request.PostForm.Set(part.FormName(), string(value))
		room -= int64(len(part.FormName()) + len(value) + 1)
	}
	return errors.New("its fields are too long")
}
