package console

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

var screenshots = flag.String("screenshots", "", "a `folder` for pictures of the console")

// patience is generous, as it is only ever used up by a test that fails.
const patience = time.Minute

// startBrowser returns the context of a Chromium that reaches nothing but loopback.
func startBrowser(t testing.TB) context.Context {
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(testenv.Program(t, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
	})
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(release)
	browser, stop := chromedp.NewContext(allocator)
	t.Cleanup(stop)
	testenv.Must(t, chromedp.Do(browser))
	return browser
}

// page is a tab. Its test fails on an exception, or a breach of the content security policy.
type page struct {
	t   testing.TB
	ctx context.Context
}

func openPage(browser context.Context, t testing.TB, url string) page {
	ctx, closeTab := chromedp.NewContext(browser)
	testenv.Must(t, chromedp.Do(ctx))
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err != nil {
				return
			}
			if m.Type == chromedp.ConsoleException || strings.Contains(m.Text, "Content Security Policy") {
				t.Errorf("%s:%d: %s", m.URL, m.Line+1, m.Text)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		<-done
	})
	p := page{t, ctx}
	p.do(chromedp.EmulateViewport(1440, 900), chromedp.Navigate(url))
	return p
}

func (p page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	testenv.Must(p.t, chromedp.Do(ctx, steps...))
}

func (p page) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

func (p page) press(keys string) {
	p.t.Helper()
	p.do(chromedp.KeyEvent(keys))
}

// fill replaces what a field holds.
func (p page) fill(selector, text string) {
	p.t.Helper()
	p.do(chromedp.WaitVisible(chromedp.CSS(selector)), chromedp.Evaluate[chromedp.Void](fmt.Sprintf("document.querySelector(%q).select()", selector)),
		chromedp.SendKeys(chromedp.CSS(selector), text))
}

// await waits until a JavaScript expression is true.
func (p page) await(condition string) {
	p.t.Helper()
	poll := chromedp.Poll[bool](condition, chromedp.WithPollingInterval(50*time.Millisecond), chromedp.WithPollingTimeout(patience))
	if _, err := chromedp.Run(p.ctx, poll); err != nil {
		p.t.Fatalf("waiting for %s: %v; the page says:\n%s", condition, err, evaluate[string](p, "document.body.innerText"))
	}
}

// sees waits until a visible element has the text.
func (p page) sees(selector, text string) {
	p.t.Helper()
	p.await(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.textContent.includes(%q))", selector, text))
}

// lacks waits until no such element is visible.
func (p page) lacks(selector string) {
	p.t.Helper()
	p.await(fmt.Sprintf("![...document.querySelectorAll(%q)].some(e => e.checkVisibility())", selector))
}

// paints waits until the map has a pixel of one of the style sheet's colours.
func (p page) paints(colour string) {
	p.t.Helper()
	p.await(fmt.Sprintf(`(() => {
		const canvas = [...document.querySelectorAll(".overlay")].find((e) => e.checkVisibility());
		if (!canvas?.width || !canvas.height) return false;
		const hex = getComputedStyle(canvas).getPropertyValue("--%s");
		const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
		return new Uint32Array(pixels.buffer).includes(parseInt("ff" + hex.match(/\w\w/g).reverse().join(""), 16));
	})()`, colour))
}

func evaluate[T any](p page, expression string) T {
	p.t.Helper()
	result, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	testenv.Must(p.t, err)
	return result
}

// review checks that all text in sight has the contrast of WCAG AA, and takes a picture if asked to.
func (p page) review(name string) {
	p.t.Helper()
	for _, text := range evaluate[[]string](p, faintText) {
		p.t.Errorf("%s: too little contrast: %s", name, text)
	}
	if *screenshots != "" {
		picture, err := chromedp.Run(p.ctx, chromedp.CaptureScreenshot())
		testenv.Must(p.t, err)
		testenv.Must(p.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o600))
	}
}

// faintText paints each element's backgrounds on one pixel, then its text colour, and compares the two.
const faintText = `(() => {
	const pen = new OffscreenCanvas(1, 1).getContext("2d", {willReadFrequently: true});
	const paint = (colour) => { pen.fillStyle = colour; pen.fillRect(0, 0, 1, 1); };
	const paintBehind = (e) => { if (e.parentElement) paintBehind(e.parentElement); paint(getComputedStyle(e).backgroundColor); };
	const luminance = () => [...pen.getImageData(0, 0, 1, 1).data].slice(0, 3).map((v) => v / 255)
		.reduce((sum, v, i) => sum + [0.2126, 0.7152, 0.0722][i] * (v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4), 0.05);
	return [...document.body.querySelectorAll("*")].filter((e) => {
		if (!e.checkVisibility() || ![...e.childNodes].some((n) => n instanceof Text && n.data.trim())) return false;
		paintBehind(e);
		const behind = luminance();
		paint(getComputedStyle(e).color);
		return Math.max(behind / luminance(), luminance() / behind) < 4.5;
	}).map((e) => e.outerHTML);
})()`
