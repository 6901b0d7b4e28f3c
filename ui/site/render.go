package site

import (
	"bytes"
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

// A Frame is what every template gets. Data is the page's own.
type Frame struct {
	Title, Path, Notice string
	Session             auth.Session
	Known, May, Locked  bool
	Status              controller.Status
	Alerts              []alert.Alert
	Menu                []Link
	Data                any
}

type Link struct {
	Text, Path, Icon string
	Current          bool
}

func (v *Visit) Show(page, title string, data any) error {
	v.Render(http.StatusOK, page, title, data)
	return nil
}

func (v *Visit) Render(status int, page, title string, data any) {
	f := Frame{Title: title, Path: v.Request.URL.Path, Notice: v.takeNotice(), Known: v.Known, Locked: v.Locked(), Data: data}
	if v.Known {
		f.Session, f.May, f.Menu = v.Session, v.Session.MayChange(), v.menuAt(f.Path, v.Machine != nil)
		f.Status, f.Alerts = v.Controller.Status(), v.Controller.Alerts(paging.Cursor{}).Items
	}
	var text bytes.Buffer
	if err := v.templates()[page].Execute(&text, f); err != nil {
		http.Error(v.Writer, "The page could not be made.", v.StatusOf(err))
		return
	}
	v.Writer.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.Writer.WriteHeader(status)
	_, _ = text.WriteTo(v.Writer) // the browser has gone
}
