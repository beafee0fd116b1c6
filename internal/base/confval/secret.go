package confval

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/needle-bgp/needle/internal/base/textfile"
)

const (
	redacted    = "***"
	maxFileSize = 1 << 20
)

// Secret is a password that prints, logs and marshals as ***. The zero value is
// no password.
type Secret struct {
	// fmt calls no method on a value in an unexported field, but neither does
	// it follow this pointer.
	text *string
}

// NewSecret hides text.
func NewSecret(text string) Secret {
	if text == "" {
		return Secret{}
	}
	return Secret{&text}
}

// Reveal returns the password itself.
func (s Secret) Reveal() string {
	if s.text == nil {
		return ""
	}
	return *s.text
}

func (Secret) Format(w fmt.State, _ rune)   { _, _ = io.WriteString(w, redacted) }
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

func (s *Secret) UnmarshalText(text []byte) error {
	*s = NewSecret(string(text))
	return nil
}

// Password resolves a section's keys password and password_file, of which at
// most one may be set. The file holds one line.
func Password(given Secret, file Path) (Secret, error) {
	if file == "" {
		return given, nil
	}
	if given.Reveal() != "" {
		return Secret{}, errors.New("password and password_file are both set; keep one")
	}
	text, err := textfile.ReadText(string(file), maxFileSize)
	if err != nil {
		return Secret{}, fmt.Errorf("password_file: %w", err)
	}
	if text = strings.TrimRight(text, "\r\n"); text == "" || strings.ContainsAny(text, "\r\n") {
		return Secret{}, fmt.Errorf("password_file: %s should hold the password alone, on one line", file)
	}
	return NewSecret(text), nil
}
