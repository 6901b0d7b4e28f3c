// Package web_test uses the web console as a person does, in Chromium.
package web_test

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	cdplog "github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/basalt-storage/basalt/test/harness"
)

// patience is for one step, on a busy machine.
const patience = time.Minute

//go:embed page.js
var probe string

// A browser fails its test if anything reaches its console.
type browser struct {
	t      *testing.T
	ctx    context.Context
	origin string

	mu         sync.Mutex
	complaints []string
}

func newBrowser(t *testing.T, origin string) *browser {
	harness.Require(t, "chromium")
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath("chromium"), chromedp.DisableGPU,
		chromedp.IgnoreCertErrors, chromedp.WindowSize(1280, 900), chromedp.StartTimeout(patience),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	b := &browser{t: t, origin: origin}
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator, chromedp.WithListener(b.hear))
	b.ctx = ctx
	t.Cleanup(func() {
		closeTab()
		release()
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, complaint := range b.complaints {
			t.Error("in the browser's console:", complaint)
		}
	})
	b.ok(chromedp.Do(ctx)) // starts it, for as long as ctx lasts
	_, err := chromedp.Call(ctx, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: probe})
	b.ok(err)
	return b
}

func (b *browser) hear(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		b.complaints = append(b.complaints, fmt.Sprintf("%+v", e.ExceptionDetails.Exception))
	case *runtime.EventConsoleAPICalled:
		b.complaints = append(b.complaints, fmt.Sprint("console.", e.Type))
	case *cdplog.EventEntryAdded:
		// Chromium also reports the status of a form that was rightly refused.
		if (e.Entry.Level == "error" || e.Entry.Level == "warning") && !strings.Contains(e.Entry.Text, "status of 422") {
			b.complaints = append(b.complaints, e.Entry.Text+" "+e.Entry.URL)
		}
	}
}

func (b *browser) ok(err error) {
	b.t.Helper()
	must(b.t, err)
}

func run[T any](b *browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	b.ok(err)
	return result
}

// load takes steps that lead to another page, and waits for it.
func (b *browser) load(steps ...chromedp.Action[chromedp.Void]) int {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	response, err := chromedp.RunResponse(ctx, steps...)
	b.ok(err)
	return int(response.Status)
}

func (b *browser) open(path string) {
	b.t.Helper()
	if status := b.load(chromedp.Navigate(b.origin + path)); status != 200 {
		b.t.Fatalf("%s: %d\n%s", path, status, b.text("body"))
	}
}

func (b *browser) pointAt(words string) chromedp.Action[chromedp.Void] {
	b.t.Helper()
	at := run(b, chromedp.Evaluate[[]float64](fmt.Sprintf("probe.find(%q) ?? []", words)))
	if len(at) == 0 {
		b.t.Fatalf("there is no %q to click in:\n%s", words, b.text("body"))
	}
	return chromedp.MouseClickXY(at[0], at[1])
}

// choose clicks something that stays on the page.
func (b *browser) choose(words string) {
	b.t.Helper()
	run(b, b.pointAt(words))
}

// follow clicks links or buttons in turn, each of which must lead to a good page.
func (b *browser) follow(each ...string) {
	b.t.Helper()
	for _, words := range each {
		if status := b.load(b.pointAt(words)); status != 200 {
			b.t.Fatalf("%q gives %d:\n%s", words, status, b.text("main"))
		}
	}
}

// fill types over fields. They are given as names and values in turn.
func (b *browser) fill(fields ...string) {
	b.t.Helper()
	for i := 0; i < len(fields); i += 2 {
		run(b, chromedp.Evaluate[bool](fmt.Sprintf(
			`{ const f = document.getElementsByName(%q)[0]; f.focus(); f.select(); document.execCommand("insertText", false, %q) }`, fields[i], fields[i+1])))
	}
}

// enter sends the form from the keyboard, and returns the status of the page that follows.
func (b *browser) enter() int {
	b.t.Helper()
	return b.load(chromedp.KeyEvent("\r"))
}

func (b *browser) text(selector string) string {
	b.t.Helper()
	return run(b, chromedp.Evaluate[string](fmt.Sprintf("document.querySelector(%q)?.innerText ?? ''", selector)))
}

// await waits, without reloading, until an element's text is as wanted.
func (b *browser) await(selector, what string, wanted func(string) bool) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience/2)
	defer cancel()
	b.ok(harness.Eventually(ctx, func() error {
		if text := b.text(selector); !wanted(text) {
			return fmt.Errorf("waiting for %s in %s:\n%s", what, selector, text)
		}
		return nil
	}))
}

func (b *browser) see(selector, words string) {
	b.t.Helper()
	b.await(selector, words, func(text string) bool { return strings.Contains(text, words) })
}
