// Package refusal is how the controller says no: with a cause that the API turns into a status, the
// field at fault, and a sentence for the administrator. Any other error is a failure of the array itself.
package refusal

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// Cause sorts refusals by what the caller can do about them.
type Cause int

// The causes.
const (
	// Invalid requests can never succeed as they are.
	Invalid Cause = iota + 1
	NotFound
	// Conflict means that some object has to change first.
	Conflict
	// Unavailable means that the array is down, or takes no changes.
	Unavailable
	Full
)

// HTTPStatus is how the API and the pages say it.
func (c Cause) HTTPStatus() int {
	return [...]int{
		Invalid: http.StatusUnprocessableEntity, NotFound: http.StatusNotFound, Conflict: http.StatusConflict,
		Unavailable: http.StatusServiceUnavailable, Full: http.StatusInsufficientStorage,
	}[c]
}

// An Error is a refusal, in words for the administrator.
type Error struct {
	Cause Cause
	// Field is the part of the request at fault, if there is just one.
	Field   string
	Message string
}

func (e *Error) Error() string { return e.Message }

// New returns a refusal of a whole request.
func New(cause Cause, format string, args ...any) error {
	return &Error{Cause: cause, Message: fmt.Sprintf(format, args...)}
}

// BadField refuses a field's value as Invalid.
func BadField(field, format string, args ...any) error {
	return &Error{Cause: Invalid, Field: field, Message: fmt.Sprintf(format, args...)}
}

// Clash refuses a field's value because another object has it.
func Clash(field, format string, args ...any) error {
	return &Error{Cause: Conflict, Field: field, Message: fmt.Sprintf(format, args...)}
}

// Explain turns the engine's operating errors into refusals, and leaves others as they are.
func Explain(err error) error {
	switch {
	case errors.Is(err, engine.ErrFull):
		return New(Full, "%v: free some space or add a drive", err)
	case errors.Is(err, engine.ErrReadOnly), errors.Is(err, engine.ErrClosed):
		return New(Unavailable, "%v", err)
	}
	return err
}
