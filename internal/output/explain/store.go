package explain

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/needle-bgp/needle/internal/output/store"
)

// Load reads the story from a dataset in the store.
func (s *Story) Load(ctx context.Context, db *store.Store, dataset string) error {
	first := netip.AddrFrom16(s.Prefix.Addr().As16())
	bits := s.Prefix.Bits() + 128 - s.Prefix.Addr().BitLen()
	within := fmt.Sprintf("prefix != '' AND prefix_length >= %d AND first_address BETWEEN toIPv6('%s') AND IPv6CIDRToRange(toIPv6('%[2]s'), %d).2",
		s.Prefix.Bits(), first, bits)
	for _, name := range []string{"events", "flaps", "anomalies", "alerts"} {
		condition := within
		if name == "alerts" {
			condition = "prefix = '' OR " + within
		}
		// Times as JSON has them elsewhere. A dataset's name has been validated.
		query := fmt.Sprintf(`SELECT replaceRegexpAll(formatRow('JSONEachRow', *), '"(\\d{4}-\\d\\d-\\d\\d) (\\d\\d:[0-9:.]+)"', '"\\1T\\2Z"') FROM %s WHERE dataset = '%s' AND (%s)`,
			name, dataset, condition)
		if err := db.Query(ctx, query, loader{s, name}); err != nil {
			return err
		}
	}
	return nil
}

type loader struct {
	story *Story
	table string
}

func (loader) Header([]string) error { return nil }

func (l loader) Row(values []any) error { return l.story.add(l.table, fmt.Append(nil, values[0])) }
