package tracker

import (
	"net/netip"
	"time"

	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// volumeBatch is the most volumes in one record.
const volumeBatch = 5000

// matchTraffic credits flows to the routes that carry them, and reports the sums
// once a minute (section 7.1). Traffic with no route, or only a default route,
// counts for nothing. A weights file names its own prefixes, and passes through.
func matchTraffic(t *stream.Task, table *rib.Table) {
	publish := stream.To(t, topics.Weights)
	sums := stream.NewTable[int64, *schemas.Volume](t, "traffic")
	minute := t.Timer("traffic", func() {
		var volumes []*schemas.Volume
		for row, v := range sums.All() {
			sums.Delete(row)
			volumes = append(volumes, v)
			if len(volumes) == volumeBatch || sums.Len() == 0 {
				publish(&schemas.Traffic{Basis: schemas.Basis_BASIS_FLOWS, Volumes: volumes})
				volumes = nil
			}
		}
	})
	stream.On(t, topics.Traffic, func(traffic *schemas.Traffic) {
		if traffic.Basis != schemas.Basis_BASIS_FLOWS {
			publish(traffic)
			return
		}
		for _, v := range traffic.Volumes {
			destination, _ := netip.ParsePrefix(v.Prefix) // the topic has checked it
			row, ok := table.Match(destination)
			if !ok {
				continue
			}
			sum := sums.Get(int64(row))
			if sum == nil {
				sum = &schemas.Volume{Prefix: table.Prefix(row).String()}
			}
			sum.Bytes += v.Bytes
			sums.Put(int64(row), sum)
			minute.By(t.Now().Next(time.Minute))
		}
	})
}
