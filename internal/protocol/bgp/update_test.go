package bgp

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

// Attributes for building messages, in hexadecimal.
const (
	origin  = "40 01 01 00 "
	path4   = "40 02 0a 0202 0000fbf4 0000fbf5 " // 64500 64501
	path2   = "40 02 06 0202 fbf4 fbf5 "
	nextHop = "40 03 04 c0000201 "
	basic   = origin + path4 + nextHop
	hop6    = "20010db8000000000000000000000001 "
	reach6  = "80 0e 1a 0002 01 10" + hop6 + "00 20 20010db8 "
	net1    = "18 0a0001 "
	net2    = "18 0a0002 "
	via     = " [64500 64501] 192.0.2.1"
)

var as4 = Encoding{AS4: true}

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func sized(s string) string { return fmt.Sprintf("%04x", len(unhex(s))) + s }

func update(withdrawn, attrs, announced string) Message {
	return Message{Type: MsgUpdate, Body: unhex(sized(withdrawn) + sized(attrs) + announced)}
}

func cutShort(m Message, missing int) Message {
	return Message{Type: m.Type, Body: m.Body[:len(m.Body)-missing], Missing: missing}
}

func describe(u *Update) string {
	var lines []string
	name := func(n NLRI, p netip.Prefix, id uint32) string {
		if n.AddPath {
			return fmt.Sprintf("%v#%d", p, id)
		}
		return p.String()
	}
	for _, g := range u.Groups {
		for p, id := range g.Withdrawn.All() {
			lines = append(lines, "-"+name(g.Withdrawn, p, id))
		}
		for p, id := range g.Announced.All() {
			lines = append(lines, fmt.Sprintf("+%s [%v] %v", name(g.Announced, p, id), g.Attrs.Path(), g.Attrs.NextHop()))
		}
	}
	if u.EndOfRIB != 0 {
		lines = append(lines, fmt.Sprint("end of RIB ", u.EndOfRIB))
	}
	if u.OtherFamily {
		lines = append(lines, "other family")
	}
	return strings.Join(lines, "; ")
}

var updateCases = []struct {
	name   string
	m      Message
	enc    Encoding
	want   string
	faults Faults
}{
	{"plain", update(net2, basic, net1), as4, "-10.0.2.0/24; +10.0.1.0/24" + via, 0},
	{"host bits", update("14 0a00ff", "", ""), as4, "-10.0.240.0/20", 0},
	{"a next hop for each family", update("", basic+reach6, net1), as4, "+10.0.1.0/24" + via + "; +2001:db8::/32 [64500 64501] 2001:db8::1", 0},
	{"IPv4 by an IPv6 next hop", update("", origin+path4+"80 0e 19 0001 01 10"+hop6+"00"+net1, ""), as4, "+10.0.1.0/24 [64500 64501] 2001:db8::1", 0},
	{"withdrawals first", update(net2, basic+"80 0f 07 0001 01"+net1, net1), as4, "-10.0.2.0/24; -10.0.1.0/24; +10.0.1.0/24" + via, 0},
	{"end of IPv4", update("", "", ""), as4, "end of RIB 1", 0},
	{"end of IPv6", update("", "80 0f 03 0002 01", ""), as4, "end of RIB 2", 0},
	{"end of multicast", update("", "80 0f 03 0001 02", ""), as4, "other family", 0},
	{"multicast beside unicast", update("", basic+"80 0e 0d 0001 02 04 c0000209 00"+net2, net1), as4, "+10.0.1.0/24" + via + "; other family", 0},

	{"ADD-PATH for one family", update("00000007"+net2, origin+path4+reach6, ""), Encoding{true, Families(IPv4)}, "-10.0.2.0/24#7; +2001:db8::/32 [64500 64501] 2001:db8::1", 0},
	{"undeclared ADD-PATH, absurd", update("", basic, "00000001 10 0a00"), as4, "+10.0.0.0/16#1" + via, FaultAddPath},
	{"undeclared ADD-PATH, invalid", update("ff000001"+net1, "", ""), as4, "-10.0.1.0/24#4278190081", FaultAddPath},
	{"declared ADD-PATH, absent", update(net1, "", ""), Encoding{true, AllFamilies}, "-10.0.1.0/24", FaultAddPath},
	{"default route", update("", basic, "00"), as4, "+0.0.0.0/0" + via, 0},
	{"default route that reads both ways", update("00"+net1, "", ""), as4, "-0.0.0.0/0; -10.0.1.0/24", 0},
	{"prefix too long", update(net1+"21 ff000000 ff", "", ""), as4, "-10.0.1.0/24", FaultPrefix},

	{"two-byte path", update("", origin+path2+nextHop, net1), Encoding{}, "+10.0.1.0/24" + via, 0},
	{"two bytes declared as four", update("", origin+path2+nextHop, net1), as4, "+10.0.1.0/24" + via, FaultASWidth},
	{"four bytes declared as two", update("", basic, net1), Encoding{}, "+10.0.1.0/24" + via, FaultASWidth},

	{"cut in the announcements", cutShort(update("", basic, net1+net2), 1), as4, "+10.0.1.0/24" + via, FaultCut},
	{"cut in the withdrawals", cutShort(update(net1+net2, "", ""), 4), as4, "-10.0.1.0/24", FaultCut},
	{"cut in MP_UNREACH", cutShort(update("", "80 0f 0b 0001 01"+net1+net2, ""), 2), as4, "-10.0.1.0/24", FaultCut},
	{"cut in MP_REACH", cutShort(update("", origin+path4+"80 0e 11 0001 01 04 c0000201 00"+net1+net2, ""), 2), as4, "+10.0.1.0/24" + via, FaultCut},
	{"cut before the path", cutShort(update("", reach6+origin+path4, ""), 5), as4, "", FaultCut},
	{"cut to look like an end of RIB", cutShort(update("", "", net1), 4), as4, "", FaultCut},
	{"withdrawn length overruns", Message{Body: unhex("0040" + net1)}, as4, "", FaultLength},
	{"attribute length overruns", Message{Body: unhex(sized(net1) + "0100" + basic)}, as4, "-10.0.1.0/24", FaultLength},

	{"bad origin", update("", "40 01 01 09"+path4+nextHop, net1), as4, "-10.0.1.0/24", FaultAttrWithdrawn},
	{"bad path", update("", origin+"40 02 03 020100"+reach6, ""), as4, "-2001:db8::/32", FaultAttrWithdrawn},
	{"bad communities", update(net2, basic+"c0 08 03 000000", net1), as4, "-10.0.2.0/24; -10.0.1.0/24", FaultAttrWithdrawn},
	{"last attribute overruns", update("", basic+"c0 08 08 00", net1), as4, "-10.0.1.0/24", FaultAttrWithdrawn},
	{"no next hop", update("", origin+path4, net1), as4, "-10.0.1.0/24", FaultAttrWithdrawn},
	{"bad aggregator", update("", basic+"c0 07 01 00", net1), as4, "+10.0.1.0/24" + via, FaultAttrDiscarded},
	{"repeated next hop", update("", basic+"40 03 04 c0000209", net1), as4, "+10.0.1.0/24" + via, FaultAttrDiscarded},
}

func TestUpdate(t *testing.T) {
	var d Decoder // shared, to show that nothing carries over
	for _, c := range updateCases {
		t.Run(c.name, func(t *testing.T) {
			u := d.Update(c.m, c.enc)
			if got := describe(u); got != c.want || u.Faults != c.faults {
				t.Errorf("got  %q, faults %07b\nwant %q, faults %07b", got, u.Faults, c.want, c.faults)
			}
			if n := testing.AllocsPerRun(3, func() { d.Update(c.m, c.enc) }); n > 0 {
				t.Errorf("%v allocations", n)
			}
		})
	}
}

func TestMergeAS4(t *testing.T) {
	const (
		trans   = "40 02 08 0203 fbf4 5ba0 fbf5 "    // 64500 23456 64501
		as4Path = "c0 11 0a 0202 00010000 0000fbf5 " // 65536 64501
		as4Agg  = "c0 12 08 00010000 c0000202 "
	)
	for _, c := range []struct {
		name, attrs, path string
		as4               bool
		aggregator        uint32
	}{
		{"tail replaced", trans + as4Path, "64500 65536 64501", false, 0},
		{"AS4_PATH longer", "40 02 04 0201 fbf4" + as4Path, "64500", false, 0},
		{"ignored between new speakers", path4 + as4Path, "64500 64501", true, 0},
		{"aggregated by a new speaker", trans + as4Path + "c0 07 06 5ba0 c0000202" + as4Agg, "64500 65536 64501", false, 65536},
		{"aggregated by an old speaker", trans + as4Path + "c0 07 06 fbf4 c0000202" + as4Agg, "64500 23456 64501", false, 64500},
		{"confederation kept", "40 02 0a 0301 fde8 0202 5ba0 fbf5" + as4Path, "(65000) 65536 64501", false, 0},
		{"a set counts as one", "40 02 0c 0202 fbf4 5ba0 0102 0001 0002 c0 11 10 0201 00010000 0102 00000001 00000002", "64500 65536 {1,2}", false, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			attrs, faults := new(Decoder).TableEntry(IPv4, unhex(c.attrs), nil, c.as4)
			as, _, _ := attrs.Aggregator()
			if got := attrs.Path().String(); got != c.path || as != c.aggregator || faults != 0 || attrs.Check() != nil {
				t.Errorf("path %q, aggregator %d, faults %07b, check %v", got, as, faults, attrs.Check())
			}
		})
	}
}

func TestOneRouteHasOneForm(t *testing.T) {
	want := Route{Path: []uint32{64500, 65536}, NextHop: netip.MustParseAddr("2001:db8::1"), Communities: []uint32{7}}.Attrs()
	const path, communities = "40 02 0a 0202 0000fbf4 00010000 ", "c0 08 04 00000007 "
	for _, c := range []struct {
		name, attrs string
		as4, table  bool
	}{
		{"update", origin + path + communities + reach6, true, false},
		{"other order and flags", reach6 + "f0 08 0004 00000007" + path + origin, true, false},
		{"other family's attributes", origin + path + nextHop + communities + reach6 + "80 0f 07 0001 01" + net1, true, false},
		{"split sequence", origin + "40 02 0c 0201 0000fbf4 0201 00010000" + communities + reach6, true, false},
		{"two-byte session", origin + "40 02 06 0202 fbf4 5ba0 c0 11 06 0201 00010000" + communities + reach6, false, false},
		{"table, full MP_REACH", origin + path + communities + reach6, true, true},
		{"table, short MP_REACH", origin + path + communities + "80 0e 11 10" + hop6, true, true},
	} {
		var d Decoder
		var got Attrs
		if c.table {
			got, _ = d.TableEntry(IPv6, unhex(c.attrs), nil, c.as4)
		} else {
			groups := d.Update(update("", c.attrs, ""), Encoding{AS4: c.as4}).Groups
			got = groups[len(groups)-1].Attrs
		}
		if !bytes.Equal(got, want) {
			t.Errorf("%s:\ngot  %x\nwant %x", c.name, got, want)
		}
	}
}

func TestLargestMessage(t *testing.T) {
	const prefixes = (65535 - HeaderSize - 4) / 4
	body := update(strings.Repeat(net1, prefixes), "", "").Body
	m, rest, err := SplitMessage(slices.Concat([]byte(marker), unhex("ffff 02"), body, []byte{9}))
	if err != nil || m.Missing != 0 || len(rest) != 1 {
		t.Fatalf("error %v, %d missing, %d left", err, m.Missing, len(rest))
	}
	if u := new(Decoder).Update(m, as4); u.Faults != 0 || u.Groups[0].Withdrawn.Len() != prefixes {
		t.Errorf("faults %07b, %d prefixes", u.Faults, u.Groups[0].Withdrawn.Len())
	}
}

func TestAddPathDirection(t *testing.T) {
	// The first offers to send both families, in the long form of RFC 9072. The
	// second offers to receive IPv4 and to send IPv6.
	a, errA := ParseOpen(unhex("04 5ba0 00b4 c0000201 ff ff 0013 02 0010 41 04 00010000 45 08 0001 01 02 0002 01 02"))
	b, errB := ParseOpen(unhex("04 fbf4 00b4 c0000202 0c 02 0a 45 08 0001 01 01 0002 01 02"))
	if errA != nil || errB != nil || a.AS != 65536 || b.AS != 64500 || a.ID.String() != "192.0.2.1" {
		t.Fatalf("got %+v, %v and %+v, %v", a, errA, b, errB)
	}
	if got := Negotiate(a, b); got != (Encoding{AddPath: Families(IPv4)}) {
		t.Errorf("a to b: %+v", got)
	}
	if got := Negotiate(b, a); got != (Encoding{}) {
		t.Errorf("b to a: %+v", got)
	}
}
