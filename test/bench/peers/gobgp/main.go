// Command gobgp prints how many unicast prefixes gobgp's parser finds announced
// or withdrawn in the uncompressed MRT files named on the command line. It
// keeps nothing, and passes over the records that the parser refuses.
package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"slices"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/packet/mrt"
)

func main() {
	total := 0
	for _, name := range os.Args[1:] {
		n, err := count(name)
		if err != nil {
			log.Fatalf("%s: %v", name, err)
		}
		total += n
	}
	fmt.Println(total)
}

// count frames the records itself, since mrt.SplitMrt would have each header
// decoded twice.
func count(name string) (total int, err error) {
	file, err := os.Open(name)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	var (
		in     = bufio.NewReaderSize(file, 1<<16)
		head   = make([]byte, mrt.MRT_COMMON_HEADER_LEN)
		header mrt.MRTHeader
		body   []byte
	)
	for {
		if _, err := io.ReadFull(in, head); errors.Is(err, io.EOF) {
			return total, nil
		} else if err != nil {
			return 0, err
		}
		if err := header.DecodeFromBytes(head); err != nil {
			return 0, err
		}
		body = slices.Grow(body[:0], int(header.Len))[:header.Len]
		if _, err := io.ReadFull(in, body); err != nil {
			return 0, err
		}
		if record, err := mrt.ParseMRTBody(&header, body); err == nil {
			total += prefixes(record)
		}
	}
}

func prefixes(record *mrt.MRTMessage) int {
	message, ok := record.Body.(*mrt.BGP4MPMessage)
	if !ok {
		return 0
	}
	update, ok := message.BGPMessage.Body.(*bgp.BGPUpdate)
	if !ok {
		return 0
	}
	n := len(update.NLRI) + len(update.WithdrawnRoutes)
	for _, attribute := range update.PathAttributes {
		switch a := attribute.(type) {
		case *bgp.PathAttributeMpReachNLRI:
			if a.SAFI == bgp.SAFI_UNICAST {
				n += len(a.Value)
			}
		case *bgp.PathAttributeMpUnreachNLRI:
			if a.SAFI == bgp.SAFI_UNICAST {
				n += len(a.Value)
			}
		}
	}
	return n
}
