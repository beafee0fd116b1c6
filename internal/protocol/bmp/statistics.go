package bmp

import (
	"encoding/binary"
	"fmt"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

const maxStatistics = 256

// statisticNames are those of RFC 7854 section 4.8 and RFC 8671 section 6.2.
// Types that differ only in having a family share a name.
var statisticNames = []string{
	"rejected_prefixes", "duplicate_announcements", "duplicate_withdrawals", "cluster_list_loops",
	"as_path_loops", "originator_id_loops", "confederation_loops", "adj_rib_in_routes", "loc_rib_routes",
	"adj_rib_in_routes", "loc_rib_routes", "updates_treated_as_withdraw", "prefixes_treated_as_withdraw",
	"duplicate_updates", "adj_rib_out_pre_routes", "adj_rib_out_post_routes", "adj_rib_out_pre_routes", "adj_rib_out_post_routes",
}

// statistics publishes a report under the view that its header names, unless
// only the view on the other side of that policy has routes.
func (t *Translator) statistics(p *peer, h *peerHeader, body []byte) error {
	if len(body) < 4 {
		t.opts.Damaged(damagedStatistics)
		return nil
	}
	values, missing := map[string]uint64{}, int64(binary.BigEndian.Uint32(body))
	for kind, value := range tlvs(body[4:]) {
		missing--
		if name, n, ok := statistic(int(kind), value); ok && len(values) < maxStatistics {
			values[name] = n
		}
	}
	if missing > 0 {
		t.opts.Damaged(damagedStatistics)
	}
	if len(values) == 0 {
		return nil
	}
	v := t.published(h.view())
	if other := acrossPolicy[v]; !p.views[v].fed && p.views[other].fed {
		v = other
	}
	if err := t.describe(p, v); err != nil {
		return err
	}
	t.add(&p.views[v], t.slab.New(schemas.UpdateKind_UPDATE_KIND_STATISTICS, 0)).Detail = &schemas.Detail{Statistics: values}
	return nil
}

var acrossPolicy = [...]schemas.View{
	schemas.View_VIEW_FEED:     schemas.View_VIEW_FEED,
	schemas.View_VIEW_IN_PRE:   schemas.View_VIEW_IN_POST,
	schemas.View_VIEW_IN_POST:  schemas.View_VIEW_IN_PRE,
	schemas.View_VIEW_OUT_PRE:  schemas.View_VIEW_OUT_POST,
	schemas.View_VIEW_OUT_POST: schemas.View_VIEW_OUT_PRE,
	schemas.View_VIEW_LOC_RIB:  schemas.View_VIEW_LOC_RIB,
}

// statistic reads a counter, a gauge, or the gauge of a unicast family.
func statistic(kind int, v []byte) (name string, n uint64, ok bool) {
	if name = fmt.Sprintf("type_%d", kind); kind < len(statisticNames) {
		name = statisticNames[kind]
	}
	switch len(v) {
	case 4:
		return name, uint64(binary.BigEndian.Uint32(v)), true
	case 8:
		return name, binary.BigEndian.Uint64(v), true
	case 11:
		family := bgp.Unicast(binary.BigEndian.Uint16(v), v[2])
		return name + [...]string{bgp.IPv4: "_ipv4", bgp.IPv6: "_ipv6"}[family], binary.BigEndian.Uint64(v[3:]), family != 0
	}
	return "", 0, false
}
