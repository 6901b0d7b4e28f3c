package ui

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
)

// parseForm fills the request's PostForm. A file is not read: its name stands for it there, and
// its content is left in upload. So a form's file must be its last field.
func (v *visit) parseForm() error {
	parts, err := v.r.MultipartReader()
	if err != nil || v.r.URL.Path != updatePath {
		v.r.Body = http.MaxBytesReader(v.w, v.r.Body, maxForm)
		return v.r.ParseForm()
	}
	v.r.PostForm = url.Values{}
	for room := int64(maxForm); room > 0; {
		part, err := parts.NextPart()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if part.FileName() != "" {
			v.r.PostForm.Set(part.FormName(), part.FileName())
			v.upload = part
			return nil
		}
		value, err := io.ReadAll(io.LimitReader(part, room))
		if err != nil {
			return err
		}
		v.r.PostForm.Set(part.FormName(), string(value))
		room -= int64(len(part.FormName()) + len(value) + 1)
	}
	return errors.New("its fields are too long")
}

// TakesFile is for the template.
func (f *form) TakesFile() bool {
	return slices.ContainsFunc(f.Fields, func(f *field) bool { return f.Kind == fileKind })
}
