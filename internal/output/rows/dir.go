package rows

import (
	"bufio"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/atomicfile"
	"github.com/needle-bgp/needle/stream"
)

// Dir writes one <table>.jsonl per table, with the final version
// of each row. It holds only the reports that are still open, until Close.
// It is for one goroutine.
type Dir struct{ files []*file }

type file struct {
	draft *atomicfile.Draft
	buf   *bufio.Writer
	lines lineWriter
}

// CreateDir creates the folder if need be. The tables' files stay as they are
// until Close.
func CreateDir(path string, o Options) (*Dir, error) {
	if err := os.MkdirAll(path, 0o777); err != nil {
		return nil, err
	}
	d := new(Dir)
	for _, t := range all(o) {
		f, err := atomicfile.Create(filepath.Join(path, t.name()+".jsonl"))
		if err != nil {
			d.Discard()
			return nil, err
		}
		buf := bufio.NewWriterSize(f, 256<<10)
		d.files = append(d.files, &file{draft: f, buf: buf, lines: t.lines(buf)})
	}
	return d, nil
}

// Write takes a record and its event time, in microseconds. It keeps no
// reference to the record, and ignores a topic that has no table.
func (d *Dir) Write(topic *stream.Log, time int64, record proto.Message) error {
	for _, f := range d.files {
		if err := f.lines.write(topic, time, record); err != nil {
			return err
		}
	}
	return nil
}

// Close adds the open reports, in the order of their ids. Once every table is
// written, it puts them in the place of the old files.
func (d *Dir) Close() error {
	for _, f := range d.files {
		f.lines.finish()
		if err := f.buf.Flush(); err != nil {
			d.Discard()
			return err
		}
	}
	var errs []error
	for _, f := range d.files {
		errs = append(errs, f.draft.Commit())
	}
	d.files = nil
	return errors.Join(errs...)
}

// Discard leaves the old files as they are. After Close it does nothing.
func (d *Dir) Discard() {
	for _, f := range d.files {
		f.draft.Discard()
	}
	d.files = nil
}

type lineWriter struct {
	write func(topic *stream.Log, time int64, record proto.Message) error
	// finish leaves any error in the bufio.Writer.
	finish func()
}

func (d *definition[R]) lines(w *bufio.Writer) lineWriter {
	type held struct {
		version uint32
		line    []byte
	}
	var (
		object = object(d.columns)
		split  = d.splitter()
		open   = map[string]held{}
		line   []byte
		err    error
	)
	yield := func(row R) {
		line = append(object.appendJSON(line[:0], row), '\n')
		if d.revision != nil {
			r := d.revision(row)
			if r.version < open[r.id].version {
				return
			}
			delete(open, r.id)
			if r.withdrawn {
				return
			}
			if r.open {
				open[r.id] = held{r.version, slices.Clone(line)}
				return
			}
		}
		_, err = w.Write(line) // A bufio.Writer repeats its first error.
	}
	return lineWriter{
		write: func(topic *stream.Log, time int64, record proto.Message) error {
			if slices.Contains(d.topics, topic) {
				split(time, record, yield)
			}
			return err
		},
		finish: func() {
			for _, id := range slices.Sorted(maps.Keys(open)) {
				_, err = w.Write(open[id].line)
			}
		},
	}
}
