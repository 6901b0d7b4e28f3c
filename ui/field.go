package ui

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// kind says how a field is shown and read.
type kind string

const (
	textKind     kind = ""
	sizeKind     kind = "size"
	numberKind   kind = "number"
	secretKind   kind = "password"
	fileKind     kind = "file"
	linesKind    kind = "lines"
	checkKind    kind = "check"
	selectKind   kind = "select"
	oneOfKind    kind = "radio"
	severalKind  kind = "checkbox"
	sizeHint          = "Such as 100G or 1.5 TiB. G and GiB count in 1024s, GB in 1000s."
	checkedValue      = "yes"
)

// A field is one input of a form. Its name is that by which the controller's errors blame it.
type field struct {
	Name, Label, Hint string
	Kind              kind
	Value             string
	Options           []option
	Optional          bool
	Heading           string // starts a group of fields
	Example           string
	Complete          string // what a password manager may put here
	When              string // "field=value": it is asked only then
	Private           bool   // is kept out of the audit log, as secrets are
	Error             string

	number int64
}

type option struct {
	Value, Label, Note string
	Chosen             bool
}

func nameField(value, example string) *field {
	return &field{Name: "name", Label: "Name", Value: value, Example: example}
}

func checkField(name, label, hint string, on bool) *field {
	f := &field{Name: name, Label: label, Hint: hint, Kind: checkKind}
	if on {
		f.Value = checkedValue
	}
	return f
}

// choices makes options of names, of which some are chosen.
func choices(names []string, chosen ...string) (options []option) {
	on := map[string]bool{}
	for _, name := range chosen {
		on[name] = true
	}
	for _, name := range names {
		options = append(options, option{Value: name, Label: name, Chosen: on[name]})
	}
	return options
}

// fill takes what was sent, so that it can be shown again.
func (f *field) fill(sent []string) {
	f.Value = ""
	switch {
	case f.Kind == severalKind:
		slices.Sort(sent)
		for i, o := range f.Options {
			_, f.Options[i].Chosen = slices.BinarySearch(sent, o.Value)
		}
		f.Value = strings.Join(f.chosen(), " ")
	case len(sent) > 0 && f.Kind == secretKind:
		f.Value = sent[0]
	case len(sent) > 0:
		f.Value = strings.TrimSpace(sent[0])
	}
}

func (f *field) check(parseSize func(string) (int64, error)) (err error) {
	switch {
	case f.Value == "" && (f.Optional || f.Kind == checkKind):
	case f.Value == "" && f.Options != nil:
		return errors.New("choose from these")
	case f.Value == "":
		return errors.New("this is needed")
	case f.Kind == sizeKind:
		f.number, err = parseSize(f.Value)
	case f.Kind == numberKind:
		if f.number, err = strconv.ParseInt(f.Value, 10, 32); err != nil {
			return fmt.Errorf("give a whole number, in digits alone, not %.40q", f.Value)
		}
	}
	return err
}

func (f *field) chosen() []string {
	values := []string{}
	for _, o := range f.Options {
		if o.Chosen {
			values = append(values, o.Value)
		}
	}
	return values
}

// list is never nil, which would mean "unchanged" to the controller.
func (f *field) list() []string {
	return append([]string{}, strings.FieldsFunc(f.Value, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })...)
}

func (f *field) on() bool { return f.Value != "" }

func (f *field) whole() *int { return new(int(f.number)) }
