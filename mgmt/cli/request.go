package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/mgmt/api"
)

// maxAnswer is well above the largest page.
const maxAnswer = 64 << 20

// fields is the body of a request.
type fields map[string]any

// optional adds a field unless it has its zero value, which stands for a flag not given.
func optional[T comparable](f fields, name string, value T) {
	var zero T
	if value != zero {
		f[name] = value
	}
}

// route fills a path's %s with names, which stay one segment each whatever they hold.
func route(format string, names ...string) string {
	escaped := make([]any, len(names))
	for i, name := range names {
		escaped[i] = url.PathEscape(name)
	}
	return fmt.Sprintf(format, escaped...)
}

// send makes one request, and has receive read the answer. A refusal comes back as an error in the array's own words.
func (s *Session) send(method, path string, body any, receive func(io.Reader) error) error {
	l, err := s.connect()
	if err != nil {
		return err
	}
	sent, contentType, err := encode(body)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(s.ctx, method, l.base.String()+path, sent)
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", contentType)
	request.Header.Set("Authorization", "Bearer "+l.token)
	response, err := l.client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("%s: %w", l.base, failure.Err)
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	received := io.LimitReader(response.Body, maxAnswer)
	switch {
	case response.StatusCode >= http.StatusMultipleChoices:
		err := refusal(response, json.NewDecoder(received))
		if response.StatusCode == http.StatusUnauthorized && l.token == "" && path != api.Prefix+loginPath && err.Error() != api.ErrLocked.Error() {
			return errors.New("the array wants a token: set BASALT_TOKEN, or run basalt login")
		}
		return err
	case response.StatusCode == http.StatusNoContent:
		return nil
	}
	return receive(received)
}

// encode sends a reader as it is, and anything else as JSON.
func encode(body any) (_ io.Reader, contentType string, err error) {
	var text []byte
	if stream, ok := body.(io.Reader); ok {
		return stream, "application/octet-stream", nil
	} else if body != nil {
		text, err = json.Marshal(body)
	}
	return bytes.NewReader(text), "application/json", err
}

// call is send for a REST route that answers in JSON.
func call[T any](s *Session, method, path string, body any) (answer T, err error) {
	err = s.send(method, api.Prefix+path, body, func(received io.Reader) error { return json.NewDecoder(received).Decode(&answer) })
	return answer, err
}

func refusal(response *http.Response, received *json.Decoder) error {
	var problem struct{ Detail string }
	if received.Decode(&problem) != nil || problem.Detail == "" {
		return fmt.Errorf("%s answered %s", response.Request.URL.Host, shell.Printable(response.Status))
	}
	return errors.New(shell.Printable(problem.Detail))
}

// show makes a request and prints its answer, with describe unless JSON is wanted.
func show[T any](s *Session, method, path string, body any, describe func(*Session, T)) error {
	answer, err := call[T](s, method, path, body)
	if err != nil {
		return err
	}
	return present(s, answer, describe)
}

// remove makes a DELETE request, and tells a person what came of it.
func (s *Session) remove(path, outcome string, args ...any) error {
	_, err := call[struct{}](s, http.MethodDelete, path, nil)
	if err == nil && !s.options.JSON {
		s.say(outcome, args...)
	}
	return err
}

// destroy is remove, once the user has agreed. The question and the outcome take the same arguments.
func (s *Session) destroy(path, question, outcome string, args ...any) error {
	if err := s.confirm(fmt.Sprintf(question, args...)); err != nil {
		return err
	}
	return s.remove(path, outcome, args...)
}

// fetchAll follows a list to its last page.
func fetchAll[T any](s *Session, path string) ([]T, error) {
	all := []T{}
	joint := "?"
	if strings.Contains(path, "?") {
		joint = "&"
	}
	for query := ""; ; {
		page, err := call[paging.Page[T]](s, http.MethodGet, path+query, nil)
		if all = append(all, page.Items...); err != nil || page.Next == "" {
			return all, err
		}
		query = joint + "after=" + url.QueryEscape(page.Next)
	}
}

// list prints a whole list.
func list[T any](s *Session, path string, t table[T]) error {
	all, err := fetchAll[T](s, path)
	if err != nil {
		return err
	}
	if strings.Contains(path, "?filter=") {
		t.empty = nothingMatches
	}
	return t.present(s, all)
}

func (t table[T]) present(s *Session, all []T) error {
	return present(s, paging.Page[T]{Items: all}, func(s *Session, page paging.Page[T]) { t.print(s, page.Items...) })
}
