package meter

import (
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// file holds the bytes of each prefix in the operator's weights file.
type file struct {
	identity *stream.Table[string, *schemas.Traffic] // one entry, which says which file is loaded
	volumes  *stream.Table[string, *schemas.Volume]
	total    uint64
}

func (m *Meter) keepFile() {
	f := &m.file
	f.identity = stream.NewTable[string, *schemas.Traffic](m.task, "basis")
	f.volumes = stream.NewTable[string, *schemas.Volume](m.task, "volumes")
	m.task.Restored(func() {
		for v := range f.volumes.Values() {
			f.total += v.Bytes
		}
	})
}

// load adds one record of a weights file. A record of another file replaces all
// that was loaded before.
func (f *file) load(t *schemas.Traffic) {
	if f.identity.Get("").GetTable() != t.Table {
		for prefix := range f.volumes.All() {
			f.volumes.Delete(prefix)
		}
		f.identity.Put("", &schemas.Traffic{Table: t.Table})
		f.total = 0
	}
	for _, v := range t.Volumes {
		f.total += v.Bytes - f.volumes.Get(v.Prefix).GetBytes()
		f.volumes.Put(v.Prefix, v)
	}
}
