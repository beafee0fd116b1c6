package asorg

import (
	"encoding/json"
	"io"
	"strings"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/refdata/datafile"
)

const maxFile = 1 << 30

// Read loads a file in JSON lines, which may be compressed.
func Read(path string) (*Registry, error) { return datafile.Read(path, maxFile, parse) }

func parse(r io.Reader) (*Registry, error) {
	byID, byAS := map[string]*Org{}, map[uint32]*Org{}
	err := datafile.Lines(r, func(line string) error {
		var row struct{ ASN, Name, Country, OrganizationID string }
		if err := json.Unmarshal([]byte(line), &row); err != nil {
			return err
		}
		org := byID[row.OrganizationID]
		if org == nil {
			org = &Org{ID: row.OrganizationID}
			byID[org.ID] = org
		}
		if row.ASN == "" {
			org.Name, org.Country = row.Name, strings.ToUpper(row.Country)
			return nil
		}
		as, err := bgp.ParseAS(row.ASN)
		byAS[as] = org
		return err
	})
	return New(byAS), err
}
