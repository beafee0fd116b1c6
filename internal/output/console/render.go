package console

import (
	"bytes"
	"embed"
	"errors"
	"html/template"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/needle-bgp/needle/internal/base/prose"
)

var (
	//go:embed templates
	templateFiles embed.FS
	//go:embed assets
	assets embed.FS
)

// templates is never run itself: each page gets a copy that knows its site.
var templates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(wording).Funcs(new(site).funcs()).ParseFS(templateFiles, "templates/*.html"))
})

func (s *site) funcs() template.FuncMap {
	return template.FuncMap{
		"href": s.href, "prefixAt": s.prefixAt, "here": s.here, "api": s.api, "csv": s.csv, "more": s.more, "scope": s.scope,
		"paths": s.paths, "level": s.level, "updates": s.updates, "flow": flowOf,
		"visit":   func() *visit { return s.visit },
		"periods": func() []period { return periods },
		"param":   func(name string) string { return s.visit.query.Get(name) },
		"named":   func() bool { return s.names != nil },
		"lookup":  s.names.Lookup,
		"anchor":  anchor,
		"inlined": inlined,
		"asText":  func(asn uint32) string { return strconv.FormatUint(uint64(asn), 10) },
		"until":   func(t time.Time) *time.Time { return &t },
	}
}

// frame is what surrounds a page's own markup.
type frame struct {
	Page        string
	Title, Body template.HTML
}

// render runs the templates page and page-title, and puts them in a layout.
func render[D any](s *site, layout, page string, data D) ([]byte, error) {
	t, err := templates().Clone()
	if err != nil {
		return nil, err
	}
	t.Funcs(s.funcs())
	var title, body strings.Builder
	if err := t.ExecuteTemplate(&title, page+"-title", data); err != nil {
		return nil, err
	}
	if err := t.ExecuteTemplate(&body, page, data); err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = t.ExecuteTemplate(&out, layout, frame{page, template.HTML(title.String()), template.HTML(body.String())})
	return out.Bytes(), err
}

func show[D any](w http.ResponseWriter, s *site, code int, page string, data D) {
	text, err := render(s, "served", page, data)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(code)
	_, _ = w.Write(text) // The visitor may have left.
}

type failure struct{ Heading, Reason string }

func (c *Console) showFailure(w http.ResponseWriter, v *visit, err error) {
	f, code := failure{"The store did not answer", err.Error()}, status(err)
	if kind, reason, _ := strings.Cut(f.Reason, ": "); code != http.StatusServiceUnavailable {
		f = failure{capital(kind), prose.Sentence(reason)}
	}
	if errors.Is(err, errBusy) {
		f = failure{"Too many requests", prose.Sentence(err.Error())}
	}
	// Links that kept a wrong parameter would fail too.
	show(w, &site{visit: &visit{request: v.request}}, code, "failure", f)
}
