// Package weights reads the table of traffic by prefix that incidents are
// ranked by.
package weights

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/needle-bgp/needle/internal/base/textfile"
	"github.com/needle-bgp/needle/schemas"
)

const (
	maxFileSize = 128 << 20
	// maxVolumes keeps a record well under a broker's size limit.
	maxVolumes = 5000
	// maxRounding is the share of the total that rounding to whole bytes may move.
	maxRounding = 0.001
)

var layout = textfile.Layout{
	Columns: [][]string{
		{"prefix", "network", "net", "cidr", "subnet", "destination", "dst prefix", "dst net"},
		{"bytes", "octets", "total bytes", "traffic", "volume", "weight"},
	},
	IsKey: func(cell string) bool {
		_, err := netip.ParsePrefix(cell)
		return err == nil
	},
}

// Read returns the table in a file as records sorted by prefix. Host bits are
// cleared and repeated prefixes summed, so equal tables give equal records and
// the same table id, however they were written.
func Read(path string) ([]*schemas.Traffic, error) {
	text, err := textfile.ReadText(path, maxFileSize)
	if err != nil {
		return nil, fmt.Errorf("read weights: %w", err)
	}
	table, err := parse(text)
	if err != nil {
		return nil, fmt.Errorf("read weights: %s: %w", path, err)
	}
	return records(table), nil
}

func parse(text string) (map[netip.Prefix]uint64, error) {
	columns, err := textfile.Parse(text, layout)
	if err != nil {
		return nil, err
	}
	prefixes, amounts := columns[0], columns[1]
	values, err := amounts.Numbers()
	if err != nil {
		return nil, err
	}

	table := make(map[netip.Prefix]uint64, len(prefixes))
	var total, rounding float64
	var fraction textfile.Cell
	for i, cell := range prefixes {
		prefix, err := netip.ParsePrefix(cell.Text)
		if err != nil {
			return nil, cell.Errorf("%.60q is not a prefix, such as 192.0.2.0/24 or 2001:db8::/32", cell.Text)
		}
		value, whole := values[i], math.Round(values[i])
		if value < 0 {
			return nil, amounts[i].Errorf("%s bytes is negative", amounts[i].Text)
		}
		if total += value; total >= math.MaxInt64 {
			return nil, amounts[i].Errorf("the total passes the limit of 2^63 bytes")
		}
		if value != whole {
			rounding += math.Abs(value - whole)
			fraction = amounts[i]
		}
		table[prefix.Masked()] += uint64(whole)
	}
	switch {
	case total == 0:
		return nil, errors.New("no prefix has any bytes")
	case rounding > total*maxRounding:
		return nil, fraction.Errorf("%s is not a whole number; give bytes, not shares or larger units", fraction.Text)
	}
	return table, nil
}

func records(table map[netip.Prefix]uint64) []*schemas.Traffic {
	hash := sha256.New()
	volumes := make([]*schemas.Volume, 0, len(table))
	for _, prefix := range slices.SortedFunc(maps.Keys(table), netip.Prefix.Compare) {
		volume := &schemas.Volume{Prefix: prefix.String(), Bytes: table[prefix]}
		fmt.Fprintln(hash, volume.Prefix, volume.Bytes)
		volumes = append(volumes, volume)
	}
	id := hex.EncodeToString(hash.Sum(nil)[:16])

	var out []*schemas.Traffic
	for chunk := range slices.Chunk(volumes, maxVolumes) {
		out = append(out, &schemas.Traffic{Basis: schemas.Basis_BASIS_FILE, Table: id, Volumes: chunk})
	}
	return out
}
