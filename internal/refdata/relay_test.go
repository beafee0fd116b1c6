package refdata

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/needle-bgp/needle/internal/refdata/asorg"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/refdata/irr"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

// relayRig has a stage of two partitions that relays to a stage of one.
type relayRig struct {
	*rig
	// released makes the first stage save what the first release did, and relay nothing.
	released  bool
	followers [2]*follower
	relayed   *Data
}

func newRelayRig(t *testing.T, defaults Data, released bool) *relayRig {
	r := &relayRig{rig: &rig{t: t, defaults: defaults}, released: released}
	r.Harness = streamtest.New(t, 2,
		stream.NewStage("first", func(task *stream.Task) {
			if r.released {
				stream.To(task, topics.ASReferences)
				stream.On(task, topics.References, newFollower(task, Data{}).receive)
				return
			}
			p, _ := task.Partition()
			Follow(task, r.defaults, func() { r.changes[p]++ })
			r.followers[p] = stream.Shared(task, func() *follower { return nil })
		}),
		stream.NewStage("second", func(task *stream.Task) { r.relayed = FollowRelayed(task, r.defaults) }))
	return r
}

func (r *relayRig) expectRelayed(want Data) {
	r.t.Helper()
	r.push()
	for _, part := range []schemas.ReferencePart{partWatch, partRelations, partOrgs, partIRR} {
		if !bytes.Equal(r.relayed.encode(part), want.encode(part)) {
			r.t.Fatalf("the second stage has the wrong %v", part)
		}
	}
}

// knowledge returns organisations that take several chunks, and a route object.
func knowledge(t *testing.T, name, origin string) Data {
	orgs := map[uint32]*asorg.Org{}
	for as := range uint32(20_000) {
		orgs[as] = &asorg.Org{Name: name}
	}
	path := filepath.Join(t.TempDir(), "dump")
	if err := os.WriteFile(path, []byte("route: 10.0.0.0/8\norigin: "+origin), 0o600); err != nil {
		t.Fatal(err)
	}
	routes, _, err := irr.Read(path)
	if err != nil {
		t.Fatal(err)
	}
	return Data{Orgs: asorg.New(orgs), IRR: routes}
}

func TestKnowledgeOfASesIsOnlyRelayed(t *testing.T) {
	defaults, next := knowledge(t, "Before", "AS1"), knowledge(t, "Afterwards", "AS2")
	r := newRelayRig(t, defaults, false)
	r.expectRelayed(defaults)

	records := Records(next)
	r.push(records[0])
	r.Restart()
	r.expectRelayed(defaults)
	r.push(records[1:]...)
	r.expectRelayed(next)
	r.Restart()
	r.expectRelayed(next)

	if got := len(streamtest.Output(r.Harness, topics.ASReferences)); got != len(records) {
		t.Errorf("%d records were relayed, want %d", got, len(records))
	}
	for p, f := range r.followers {
		if f.data != (Data{}) || len(f.log.Keys())+len(f.pending.Keys()) > 0 || r.changes[p] > 0 {
			t.Errorf("partition %d took in what it should only relay", p)
		}
	}
}

func TestReleasedStateIsRelayedOnce(t *testing.T) {
	var links []byte
	for a := range byte(127) {
		for b := range 1000 {
			links = append(links, a, byte(b)|0x80, byte(b>>7)+1, byte(asrel.Peer))
		}
	}
	want := Data{Watch: list(t, "10.0.0.0/8: {asn: 1}")}
	var err error
	if want.Relations, err = asrel.Decode(links); err != nil {
		t.Fatal(err)
	}
	records := Records(want)
	// The upgrade comes after all of the chunks, or among them.
	for _, saved := range []int{len(records), len(records) - 1} {
		r := newRelayRig(t, Data{}, true)
		r.push(Records(Data{RPKI: roas(0, 5)})...)
		r.push(records[:saved]...)
		r.expectRelayed(Data{})
		r.released = false
		r.Restart()
		r.push(records[saved:]...)
		r.expectRelayed(want)
		r.Restart()
		r.expectRelayed(want)
		if got := len(streamtest.Output(r.Harness, topics.ASReferences)); got != len(records) {
			t.Errorf("%d records were relayed, want %d", got, len(records))
		}
	}
}
