package flows

import (
	"math"
	"math/bits"
	"net/netip"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
)

const (
	maxVolumes = 5000
	// The longest prefixes that the Internet routes.
	coarseIPv4, coarseIPv6 = 24, 48
)

// meter sums bytes by destination: up to limit addresses, and then as many
// coarse prefixes. It is safe for concurrent use.
type meter struct {
	limit int

	mu    sync.Mutex
	bytes map[netip.Prefix]uint64
}

// add reports false if there is no room. A sum stops at the largest uint64.
func (m *meter) add(to netip.Addr, bytes, rate uint64) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	key := netip.PrefixFrom(to, to.BitLen())
	sum, known := m.bytes[key]
	if !known && len(m.bytes) >= m.limit {
		length := coarseIPv6
		if to.Is4() {
			length = coarseIPv4
		}
		key = netip.PrefixFrom(to, length).Masked()
		if sum, known = m.bytes[key]; !known && len(m.bytes)-m.limit >= m.limit {
			return false
		}
	}
	high, low := bits.Mul64(bytes, rate)
	sum, carry := bits.Add64(sum, low, 0)
	if high|carry != 0 {
		sum = math.MaxUint64
	}
	if m.bytes == nil {
		m.bytes = map[netip.Prefix]uint64{}
	}
	m.bytes[key] = sum
	return true
}

// drain returns the sums as records, and starts again from nothing.
func (m *meter) drain() (records []proto.Message) {
	m.mu.Lock()
	sums := m.bytes
	m.bytes = nil
	m.mu.Unlock()

	slab, volumes := make([]schemas.Volume, len(sums)), make([]*schemas.Volume, 0, len(sums))
	for prefix, bytes := range sums {
		v := &slab[len(volumes)]
		v.Prefix, v.Bytes = prefix.String(), bytes
		volumes = append(volumes, v)
	}
	for chunk := range slices.Chunk(volumes, maxVolumes) {
		records = append(records, &schemas.Traffic{Basis: schemas.Basis_BASIS_FLOWS, Volumes: chunk})
	}
	return records
}
