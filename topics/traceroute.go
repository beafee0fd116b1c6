package topics

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// These are the limits of one record in Traceroutes.
const (
	MaxTTL        = 255
	MaxHopReplies = 16
	maxVantage    = 255
	maxProtocol   = 16
)

// Traceroutes holds traceroutes and pings, partitioned by the [Home] of their
// destination. Ingest writes it.
var Traceroutes = stream.NewTopic(stream.TopicConfig[*schemas.Traceroute]{
	Name: "traceroutes", Retention: inputRetention, Split: splitTraceroute, Check: CheckTraceroute,
})

// These topics connect the stages that look for interceptions (package intercept).
var (
	// Sightings holds traceroutes with the routes to their destinations.
	Sightings = result[*schemas.Sighting]("sightings")
	// Origins holds each partition's changes to the origins of prefixes.
	Origins = result[*schemas.Origins]("origins")
	// DetourAlerts holds the drafts of alerts about Detours.
	DetourAlerts = result[*schemas.Alert]("detour_alerts")
	// Detours holds sudden changes in who carries a target's traffic.
	Detours = result[*schemas.Detour]("detours")
)

func splitTraceroute(t *schemas.Traceroute, n int, send func(int, *schemas.Traceroute)) {
	if addr, err := netip.ParseAddr(t.Destination); err == nil {
		send(Home(netip.PrefixFrom(addr, addr.BitLen()), n), t)
	}
}

// CheckTraceroute returns the error with which Traceroutes would refuse a record,
// or nil.
func CheckTraceroute(t *schemas.Traceroute) error {
	switch {
	case t.Vantage == "" || len(t.Vantage) > maxVantage:
		return fmt.Errorf("the vantage point's name must have 1 to %d bytes", maxVantage)
	case len(t.Protocol) > maxProtocol:
		return fmt.Errorf("the protocol's name is longer than %d bytes", maxProtocol)
	case !isAddress(t.Destination):
		return errors.New("the destination is not an IP address")
	case t.Source != "" && !isAddress(t.Source):
		return errors.New("the source is not an IP address")
	}
	var last uint32
	for _, hop := range t.Hops {
		if hop.Ttl <= last || hop.Ttl > MaxTTL {
			return fmt.Errorf("the TTLs do not rise from 1 to at most %d", MaxTTL)
		}
		last = hop.Ttl
		if len(hop.Replies) > MaxHopReplies {
			return fmt.Errorf("a hop has more than %d replies", MaxHopReplies)
		}
		for _, reply := range hop.Replies {
			if !isAddress(reply.Address) {
				return errors.New("a reply is not from an IP address")
			}
		}
	}
	return nil
}

func isAddress(text string) bool {
	addr, err := netip.ParseAddr(text)
	return err == nil && addr.Zone() == ""
}
