package asorg

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/testenv"
)

const (
	jsonLines = `{"country":"br","name":"São | Paulo\tNet","organizationId":"A","type":"Organization"}
{"country":"Sweden","organizationId":"B","type":"Organization"}
{"asn":"1","name":"ONE","organizationId":"A","type":"ASN"}
{"asn":4200000000,"organizationId":"A"}
{"asn":"3","organizationId":"A"}
{"asn":"3","organizationId":"B"}
{"asn":"4","organizationId":"C"}
{"asn":"5"}
`
	orgSection = "# name: AS Org\n# format:org_id|changed|org_name|country|source\nA|20200101|São | Paulo Net|BR|LACNIC\nB|||ZZ|RIPE\n"
	asSection  = "# format:aut|changed|aut_name|org_id|opaque_id|source\n1||O|NE|A|x|ARIN\n4200000000|||A||\n3|||B||RIPE\n4|||C||RIPE\n5|||||RIPE\n"
	// Older files have no opaque_id.
	oldASSection = "# format: aut|changed|aut_name|org_id|source\n1||ONE|A|ARIN\n4200000000|||A|\n3|||B|RIPE\n4|||C|RIPE\n"
)

func TestFormsOfOneFile(t *testing.T) {
	a := &Org{ID: "A", Name: "São | Paulo Net", Country: "BR"}
	want := map[uint32]*Org{1: a, 4_200_000_000: a, 3: {ID: "B"}, 4: {ID: "C"}}
	for name, text := range map[string]string{
		"JSON lines":  jsonLines,
		"pipes":       orgSection + asSection,
		"older pipes": orgSection + oldASSection,
		"ASes first":  asSection + orgSection,
		"padded":      strings.ReplaceAll(orgSection+asSection, "|R", " | R") + "|||\n1|||A||ARIN||\r\n",
	} {
		r, err := parse(strings.NewReader(text), maxRecords)
		if err == nil {
			r, err = Decode(r.Encode())
		}
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if !maps.EqualFunc(r.orgs, want, func(x, y *Org) bool { return *x == *y }) || r.Org(1) != r.Org(4_200_000_000) {
			t.Errorf("%s gives %q", name, r.Encode())
		}
	}
}

func TestMistakes(t *testing.T) {
	for text, want := range map[string]string{
		orgSection:                       "gives no AS an organisation",
		"1|2|-1":                         `line 1: "1|2|-1" is not a JSON object, and no "# format:" line`,
		"# format:aut,org_id":            "line 1: the format \"aut,org_id\" has no column org_id",
		orgSection + "C|2020|Cut":        `line 5: "C|2020|Cut" has 3 fields; want org_id|changed|`,
		asSection + "D|||||RIPE":         `line 7: "D" is not an AS number`,
		`{"asn":"4294967296"}`:           "is not an AS number",
		jsonLines + `{"asn":"6","organi`: "line 9: want one JSON object on each line",
		orgSection + "C||S\xe3o|BR|":     `line 5: "C||S\xe3o|BR|" is not UTF-8`,
		`{"prefix":"10.0.0.0/8"}`:        "neither an AS nor the ID",

		`{"organizationId":"A","name":"` + strings.Repeat("x", maxText+1) + `"}`: "limit of 1000 bytes",
	} {
		if _, err := parse(strings.NewReader(text), maxRecords); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q gives %v, want %q", text, err, want)
		}
	}
}

func TestLimitOnRecords(t *testing.T) {
	if _, err := parse(strings.NewReader(jsonLines), 7); err != nil {
		t.Error(err)
	}
	if _, err := parse(strings.NewReader(jsonLines), 6); err == nil || !strings.Contains(err.Error(), "line 7: over the limit of 6") {
		t.Errorf("one past the limit gives %v", err)
	}
}

func TestRealFiles(t *testing.T) {
	for name, want := range map[string]int{"20080402.as-org2info.jsonl.gz": 42_163, "20211001.as-org2info.jsonl.gz": 106_546} {
		if want > 50_000 && !testenv.Long() {
			continue
		}
		r, err := Read(testenv.Data(t, "meta/"+name))
		if err != nil {
			t.Fatal(err)
		}
		if r.Len() != want || r.Country(17557) != "PK" || r.Org(701) != r.Org(702) {
			t.Errorf("%s has %d ASes, want %d; AS17557 is %v, AS701 %v and AS702 %v", name, r.Len(), want, r.Org(17557), r.Org(701), r.Org(702))
		}
	}
}

func TestDecodeRefusesDamage(t *testing.T) {
	const first = "\x01\x00\x01A\x00\x00"
	for _, data := range []string{first[:5], first + "\x02", first + "\x01\x00", first + "\x02\x02", "\x01\x00\x01\xff\x00\x00"} {
		if _, err := Decode([]byte(data)); err == nil {
			t.Errorf("%q was decoded", data)
		}
	}
}

func FuzzParseAndDecode(f *testing.F) {
	f.Add(jsonLines)
	f.Add(orgSection + asSection)
	f.Add("\x01\x00\x01A\x00\x00\x02\x00")
	f.Fuzz(func(t *testing.T, text string) {
		r, err := parse(strings.NewReader(text), 100)
		if err != nil {
			if r, err = Decode([]byte(text)); err != nil {
				return
			}
		}
		again, err := Decode(r.Encode())
		if err != nil || !bytes.Equal(again.Encode(), r.Encode()) || !slices.Equal(slices.Sorted(maps.Keys(again.orgs)), slices.Sorted(maps.Keys(r.orgs))) {
			t.Fatal(again, err)
		}
	})
}
