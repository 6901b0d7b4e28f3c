package form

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
	SizeKind     kind = "size"
	NumberKind   kind = "number"
	SecretKind   kind = "password"
	FileKind     kind = "file"
	LinesKind    kind = "lines"
	checkKind    kind = "check"
	SelectKind   kind = "select"
	OneOfKind    kind = "radio"
	SeveralKind  kind = "checkbox"
	SizeHint          = "Such as 100G or 1.5 TiB. G and GiB count in 1024s, GB in 1000s."
	checkedValue      = "yes"
)

// A Field is one input of a form. Its name is that by which the controller's errors blame it.
type Field struct {
	Name, Label, Hint string
	Kind              kind
	Value             string
	Options           []Option
	Optional          bool
	Heading           string // starts a group of fields
	Example           string
	Complete          string // what a password manager may put here
	When              string // "field=value": it is asked only then
	Private           bool   // is kept out of the audit log, as secrets are
	Error             string

	Number int64
}

type Option struct {
	Value, Label, Note string
	Chosen             bool
}

func NameField(value, example string) *Field {
	return &Field{Name: "name", Label: "Name", Value: value, Example: example}
}

func CheckField(name, label, hint string, on bool) *Field {
	f := &Field{Name: name, Label: label, Hint: hint, Kind: checkKind}
	if on {
		f.Value = checkedValue
	}
	return f
}

// Choices makes options of names, of which some are chosen.
func Choices(names []string, chosen ...string) (options []Option) {
	on := map[string]bool{}
	for _, name := range chosen {
		on[name] = true
	}
	for _, name := range names {
		options = append(options, Option{Value: name, Label: name, Chosen: on[name]})
	}
	return options
}

// fill takes what was sent, so that it can be shown again.
func (f *Field) fill(sent []string) {
	f.Value = ""
	switch {
	case f.Kind == SeveralKind:
		slices.Sort(sent)
		for i, o := range f.Options {
			_, f.Options[i].Chosen = slices.BinarySearch(sent, o.Value)
		}
		f.Value = strings.Join(f.Chosen(), " ")
	case len(sent) > 0 && f.Kind == SecretKind:
		f.Value = sent[0]
	case len(sent) > 0:
		f.Value = strings.TrimSpace(sent[0])
	}
}

func (f *Field) check(parseSize func(string) (int64, error)) (err error) {
	switch {
	case f.Value == "" && (f.Optional || f.Kind == checkKind):
	case f.Value == "" && f.Options != nil:
		return errors.New("choose from these")
	case f.Value == "":
		return errors.New("this is needed")
	case f.Kind == SizeKind:
		f.Number, err = parseSize(f.Value)
	case f.Kind == NumberKind:
		if f.Number, err = strconv.ParseInt(f.Value, 10, 32); err != nil {
			return fmt.Errorf("give a whole number, in digits alone, not %.40q", f.Value)
		}
	}
	return err
}

func (f *Field) Chosen() []string {
	values := []string{}
	for _, o := range f.Options {
		if o.Chosen {
			values = append(values, o.Value)
		}
	}
	return values
}

// List is never nil, which would mean "unchanged" to the controller.
func (f *Field) List() []string {
	return append([]string{}, strings.FieldsFunc(f.Value, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })...)
}

// Shown is the value as its option is labelled, if it has one.
func (f *Field) Shown() string {
	if i := slices.IndexFunc(f.Options, func(o Option) bool { return o.Value == f.Value }); i >= 0 {
		return f.Options[i].Label
	}
	return f.Value
}

func (f *Field) On() bool { return f.Value != "" }

func (f *Field) Whole() *int { return new(int(f.Number)) }
