package files

import (
	"bufio"
	"io"
	"os"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/traceroute"
)

// sniffTraceroutes reports whether content is traceroutes, and returns all of it.
func sniffTraceroutes(content io.Reader) (io.Reader, bool) {
	buffered := bufio.NewReaderSize(content, traceroute.HeadSize)
	head, err := buffered.Peek(traceroute.HeadSize)
	if err != nil { // Peek has taken the error, and the reader may not repeat it.
		return io.MultiReader(io.LimitReader(buffered, int64(len(head))), failedReader{err}), traceroute.Detect(head)
	}
	return buffered, traceroute.Detect(head)
}

type failedReader struct{ err error }

func (f failedReader) Read([]byte) (int, error) { return 0, f.err }

// traceroutes reads a whole file of them. Those of a format that has no times are
// dated by the file.
func (in *input) traceroutes(content io.Reader) []entry {
	file, err := traceroute.Read(content, in.file.Collector)
	in.log.bytes, in.log.skipped = file.Bytes, file.Skipped
	for _, d := range file.Damage {
		in.log.damage(d.Offset, d.Cause, 1)
	}
	if err != nil {
		in.log.stop(err)
	}
	saved := time.Now()
	if info, err := os.Stat(in.file.Name); err == nil && !in.file.Stream {
		saved = info.ModTime()
	}
	var dated, undated []entry
	for _, t := range file.Traceroutes {
		if t.Measured == 0 {
			undated = append(undated, entry{time: saved.UnixMicro(), trace: t})
		} else {
			dated = append(dated, entry{time: t.Measured, trace: t})
		}
	}
	return append(dated, undated...)
}

func (m *merge) publishTraceroute(e *entry) error {
	if m.options.Traceroute == nil {
		m.summary.Skipped["traceroutes"]++
		return nil
	}
	m.progress.Records++
	m.summary.Traceroutes++
	return m.options.Traceroute(m.progress.Time, e.trace)
}
