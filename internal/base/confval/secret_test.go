package confval

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestASecretNeverPrints(t *testing.T) {
	s := NewSecret("hunter2")
	holder := struct{ Open, hidden Secret }{s, s}
	var out strings.Builder
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
		fmt.Fprintf(&out, verb+verb+verb, s, holder, &holder)
	}
	for _, handler := range []slog.Handler{slog.NewTextHandler(&out, nil), slog.NewJSONHandler(&out, nil)} {
		slog.New(handler).Info("settings", "secret", s, "holder", holder)
	}
	if strings.Contains(out.String(), s.Reveal()) || !strings.Contains(out.String(), `"Open":"***"`) {
		t.Error(out.String())
	}
}

func TestPasswordFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "password")
	for content, want := range map[string]string{
		"hunter2":                     "hunter2",
		"  hunter2  \n":               "  hunter2  ",
		"\ufeffhunter2\r\n\r\n":       "hunter2",
		"\xff\xfeh\x00i\x00\n\x00":    "hi",
		"\n":                          "",
		"user=me\npassword=hunter2\n": "",
	} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := Password(Secret{}, Path(path))
		if got.Reveal() != want || (err != nil) != (want == "") || strings.Contains(fmt.Sprint(err), "hunter2") {
			t.Errorf("%q: got %q, %v", content, got.Reveal(), err)
		}
	}
	if _, err := Password(NewSecret("hunter2"), Path(path)); err == nil || !strings.Contains(err.Error(), "both set") {
		t.Errorf("got %v, want a refusal of two passwords", err)
	}
}
