package kafka

import (
	"errors"
	"fmt"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/stream"
)

// An inbox is stored as one value that describes its lanes, and one for each
// frame that it holds. Partitions are stored by name, so that a later release
// may add inputs to a stage.

const inboxKey = "#inbox"

func frameKey(p partitionID, offset int64) string {
	return fmt.Sprintf("#frame/%s/%d/%d", p.topic, p.partition, offset)
}

func (in *inbox) save(put func(key string, value []byte)) {
	w := varint.Writer{formatVersion}.Uint(in.epoch).Uint(uint64(len(in.ended)))
	for epoch, t := range in.ended {
		w = w.Uint(epoch).Int(int64(t))
	}
	w = w.Uint(uint64(len(in.forgotten)))
	for epoch := range in.forgotten {
		w = w.Uint(epoch)
	}
	for _, f := range in.partitions {
		w = writePartition(w, f.partitionID).Uint(f.epoch).Int(int64(f.watermark)).Uint(uint64(len(f.lanes)))
		for _, l := range f.lanes {
			w = w.Bytes([]byte(l.writer)).Uint(l.epoch).Int(int64(l.watermark)).Bool(l.left).Bool(l.opened).Uint(uint64(l.taken))
			w = w.Uint(uint64(len(l.frames)))
			for _, held := range l.frames {
				w = w.Int(held.offset).Int(int64(held.floor))
				if !held.saved {
					held.saved = true
					put(frameKey(f.partitionID, held.offset), held.data)
				}
			}
		}
	}
	put(inboxKey, w)
}

func (in *inbox) load(index map[partitionID]int, saved map[string][]byte) error {
	r, err := openValue(saved[inboxKey])
	if err != nil {
		return err
	}
	const many = 1 << 24
	in.epoch = r.Uint()
	for range r.Below(many, "number of epochs") {
		epoch := r.Uint()
		in.ended[epoch] = stream.Time(r.Int())
	}
	for range r.Below(many, "number of epochs") {
		in.forgotten[r.Uint()] = true
	}
	for r.More() {
		id := readPartition(r)
		i, read := index[id]
		f := &partitionBuffer{inputPartition: &inputPartition{partitionID: id}}
		if read {
			f = in.partitions[i]
		}
		f.epoch, f.watermark = r.Uint(), stream.Time(r.Int())
		for range r.Below(many, "number of lanes") {
			l := &lane{writer: string(r.Bytes()), epoch: r.Uint(), watermark: stream.Time(r.Int()), left: r.Bool()}
			opened, taken := r.Bool(), int(r.Uint())
			for range r.Below(many, "number of frames") {
				held := &bufferedFrame{offset: r.Int(), floor: stream.Time(r.Int()), saved: true}
				if held.data = saved[frameKey(id, held.offset)]; held.data == nil {
					return fmt.Errorf("the frame at offset %d of %s is missing", held.offset, id.topic)
				}
				l.frames, f.buffered = append(l.frames, held), f.buffered+len(held.data)
			}
			if opened && read && l.frames != nil {
				l.open(f, &in.decoder, func(position, []byte, error) {}) // rejected once already
				l.records.Skip(taken)
				l.taken = taken
			}
			f.lanes = append(f.lanes, l)
		}
	}
	return r.Err()
}

// openValue checks the version that leads the runtime's own values.
func openValue(value []byte) (*varint.Reader, error) {
	if len(value) == 0 || value[0] != formatVersion {
		return nil, errors.New("it is not in a format that this needle reads; a newer one may have written it")
	}
	return varint.NewReader(value[1:]), nil
}

func writePartition(w varint.Writer, p partitionID) varint.Writer {
	return w.Bytes([]byte(p.topic)).Uint(uint64(p.partition))
}

func readPartition(r *varint.Reader) partitionID {
	return partitionID{topic: string(r.Bytes()), partition: int32(r.Uint())}
}
