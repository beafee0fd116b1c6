package ops

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
)

// Log is the section log of the configuration.
type Log struct {
	Format string     `yaml:"format"`
	Level  slog.Level `yaml:"level"`
}

// DefaultLog suits a terminal.
func DefaultLog() Log { return Log{Format: "text", Level: slog.LevelInfo} }

// Validate checks the format.
func (l Log) Validate() error {
	if !strings.EqualFold(l.Format, "text") && !strings.EqualFold(l.Format, "json") {
		return fmt.Errorf("format is %q; want text or json", l.Format)
	}
	return nil
}

// Logger writes one line to w for each record, with its time in UTC.
func (l Log) Logger(w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: l.Level, ReplaceAttr: readable}
	if strings.EqualFold(l.Format, "json") {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

func readable(_ []string, a slog.Attr) slog.Attr {
	switch a.Value.Kind() {
	case slog.KindTime:
		return slog.Time(a.Key, a.Value.Time().UTC())
	case slog.KindDuration: // JSON would have nanoseconds with no unit.
		return slog.String(a.Key, a.Value.String())
	}
	return a
}
