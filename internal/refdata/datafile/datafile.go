// Package datafile streams text files that are too large to hold in memory, and
// that may be compressed.
package datafile

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/needle-bgp/needle/internal/input/archive"
)

const maxLine = 1 << 20

// Read gives parse the text of a file in UTF-8, with no byte-order mark. It
// fails past limit bytes. Its errors name the file.
func Read[T any](path string, limit int64, parse func(io.Reader) (*T, error)) (*T, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return nil, fmt.Errorf("%s is a folder; want a file", path)
	}
	// With a name in front, a path such as a=b cannot be taken for a name itself.
	files, err := archive.Find([]string{"data=" + path})
	if err != nil {
		return nil, err
	}
	in, err := files[0].Open(context.Background())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	defer in.Close()
	result, err := parse(transform.NewReader(&limited{in: in, limit: limit}, unicode.BOMOverride(transform.Nop)))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return result, nil
}

type limited struct {
	in          io.Reader
	read, limit int64
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.in.Read(p)
	if l.read += int64(n); l.read > l.limit {
		return 0, fmt.Errorf("the text is over the limit of %d MiB", l.limit>>20)
	}
	return n, err
}

// Lines calls take with each line that is not empty, without the spaces around it.
// In all else it is like [RawLines].
func Lines(r io.Reader, take func(line string) error) error {
	return RawLines(r, func(_ int, raw []byte) error {
		if line := bytes.Trim(raw, " "+marks); len(line) > 0 {
			return take(string(line))
		}
		return nil
	})
}

// marks are the byte-order mark and the end-of-file mark of DOS, which are left
// within a text when files are joined.
const marks = "\ufeff\x1a"

// RawLines calls take with every line and its number, and puts the number before
// any error. A line may end in CR, LF or both. Take must not keep the line.
func RawLines(r io.Reader, take func(number int, line []byte) error) error {
	scanner := bufio.NewScanner(r)
	scanner.Buffer(nil, maxLine)
	scanner.Split(splitLines)
	number := 1
	// After a failed read the last line is cut short, which is not its fault.
	for ; scanner.Scan() && scanner.Err() == nil; number++ {
		if err := take(number, bytes.Trim(scanner.Bytes(), marks)); err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	switch err := scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is over the limit of %d MiB", number, maxLine>>20)
	case err != nil:
		return fmt.Errorf("line %d: %w", number, err)
	}
	return nil
}

func splitLines(data []byte, atEOF bool) (advance int, line []byte, _ error) {
	switch i := bytes.IndexAny(data, "\r\n"); {
	case i < 0:
		return bufio.ScanLines(data, atEOF)
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	case data[i] == '\r' && i == len(data)-1 && !atEOF:
		return 0, nil, nil
	default:
		return i + 1, data[:i], nil
	}
}
