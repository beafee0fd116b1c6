package asrel

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/refdata/datafile"
)

const (
	maxFile  = 1 << 30
	maxLinks = 8 << 20
)

// Read loads a file in CAIDA's serial-1 or serial-2 format, which may be
// compressed.
func Read(path string) (*Graph, error) { return datafile.Read(path, maxFile, parse) }

func parse(r io.Reader) (*Graph, error) {
	known := map[[2]uint32]Relation{}
	var links []link
	err := datafile.Lines(r, func(line string) error {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			return nil
		}
		l, err := parseLink(line)
		switch earlier := known[[2]uint32{l.a, l.b}]; {
		case err != nil || earlier == l.relation:
			return err
		case earlier != Unknown:
			return fmt.Errorf("AS%d is a %v of AS%d here, but a %v on an earlier line", l.b, l.relation, l.a, earlier)
		case len(links) == maxLinks:
			return fmt.Errorf("over the limit of %d links", maxLinks)
		}
		known[[2]uint32{l.a, l.b}] = l.relation
		links = append(links, l)
		return nil
	})
	if err != nil {
		return nil, err
	}
	if len(links) == 0 {
		return nil, errors.New("the file has no links")
	}
	slices.SortFunc(links, compareLinks)
	return newGraph(links), nil
}

func compareLinks(x, y link) int { return cmp.Or(cmp.Compare(x.a, y.a), cmp.Compare(x.b, y.b)) }

func parseLink(line string) (link, error) {
	first, rest, _ := strings.Cut(line, "|")
	second, rest, _ := strings.Cut(rest, "|")
	kind, _, _ := strings.Cut(rest, "|") // Serial-2 goes on to name its source.
	a, errA := bgp.ParseAS(strings.TrimSpace(first))
	b, errB := bgp.ParseAS(strings.TrimSpace(second))
	l := link{a: a, b: b}
	switch strings.TrimSpace(kind) {
	case "-1":
		l.relation = Customer
	case "0":
		l.relation = Peer
	}
	switch {
	case errA != nil || errB != nil || l.relation == Unknown:
		return l, fmt.Errorf("%.60q is neither PROVIDER|CUSTOMER|-1 nor PEER|PEER|0", line)
	case a == b:
		return l, fmt.Errorf("AS%d is linked to itself", a)
	case a > b:
		return link{b, a, l.relation.reverse()}, nil
	}
	return l, nil
}
