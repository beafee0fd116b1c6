package traceroute_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/protocol/traceroute"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

const atlas = `{"type":"traceroute","prb_id":7,"from":"192.0.2.7","dst_addr":"192.0.2.9","timestamp":5,"result":[` +
	`{"hop":1,"result":[{"from":"192.0.2.1","rtt":1.5},{"from":"192.0.2.3","late":1}]},{"hop":2,"result":[{"x":"*"}]},{"hop":3,"result":[{"from":"192.0.2.9","rtt":2}]}]}`

// samples holds one traceroute in each format.
var samples = map[string]string{
	"atlas":   atlas,
	"array":   "\ufeff[\r\n" + atlas + "\r\n]",
	"wrapped": `{"results":[` + atlas + `]}`,
	"scamper": `{"type":"cycle-start"}` + "\n" + `{"type":"trace","dst":"192.0.2.9","start":{"sec":5},"hops":[` +
		`{"addr":"192.0.2.1","probe_ttl":1,"rtt":1.5},{"addr":"192.0.2.9","probe_ttl":3,"rtt":2}]}`,
	"mtr": `{"report":{"mtr":{"dst":"example.net"},"hubs":[{"count":"1","host":"a (192.0.2.1)","Avg":1.5},` +
		`{"count":2,"host":"???"},{"count":3,"host":"192.0.2.9","Avg":2}]}}`,
	"text":    "traceroute to example.net (192.0.2.9), 30 hops max\n 1  [AS1] a (192.0.2.1)  1.5 ms !H\n 2  * *\n 3  *\n    192.0.2.9  2 ms\n",
	"tracert": "\r\nTracing route to example.net [192.0.2.9]\r\n\r\n  1  1.5 ms  a [192.0.2.1]\r\n  2  *  Request timed out.\r\n  3  <2 ms  192.0.2.9\r\n",
}

func describe(t *schemas.Traceroute) string {
	text := fmt.Sprint(t.Destination, " ", t.Reached)
	for _, hop := range t.Hops {
		for _, r := range hop.Replies {
			text += fmt.Sprintf(" %d:%s:%d", hop.Ttl, r.Address, r.Rtt)
		}
	}
	return text
}

func TestFormatsAgree(t *testing.T) {
	for name, text := range samples {
		wide := []byte("\xff\xfe")
		for _, c := range strings.TrimPrefix(text, "\ufeff") {
			wide = append(wide, byte(c), 0)
		}
		for _, data := range [][]byte{[]byte(text), wide} {
			file, err := traceroute.Read(bytes.NewReader(data), "")
			if err != nil || !traceroute.Detect(data) || len(file.Traceroutes) != 1 ||
				describe(file.Traceroutes[0]) != "192.0.2.9 true 1:192.0.2.1:1500 3:192.0.2.9:2000" {
				t.Errorf("%s: got %v, %v", name, file, err)
			}
		}
	}
}

func TestNothingGoodIsLost(t *testing.T) {
	file, err := traceroute.Read(strings.NewReader(atlas+"\n"+atlas[:50]+"\n"+atlas+"\n"+atlas[:90]), "")
	if err == nil || len(file.Traceroutes) != 2 || len(file.Damage) != 1 || file.Damage[0].Offset != int64(len(atlas)+1) {
		t.Errorf("got %v, %v", file, err)
	}
}

func TestRealFiles(t *testing.T) {
	refusals := map[string]string{".warts": "sc_warts2json", "no-header.txt": "names the destination", "multiflexi-1.1.1.1.json": "-n or -b"}
	counts := map[string]int{"msm79031607-Reuters.json": 691, "sagan-cases.jsonl": 20, "mlab-tracelb.jsonl": 1}
	paths, _ := filepath.Glob(filepath.Join(testenv.Data(t, "traceroute"), "*", "*"))
	if len(paths) == 0 {
		t.Fatal("found no files")
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		var cause string
		for ending, text := range refusals {
			if strings.HasSuffix(path, ending) {
				cause = text
			}
		}
		file, err := traceroute.Read(bytes.NewReader(data), "")
		want, counted := counts[filepath.Base(path)]
		switch {
		case !traceroute.Detect(data):
			t.Errorf("%s is not recognised", path)
		case cause != "":
			if err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%s: got %v, want %q", path, err, cause)
			}
		case err != nil || len(file.Damage) > 0 || len(file.Traceroutes) == 0 || counted && len(file.Traceroutes) != want:
			t.Errorf("%s: got %d traceroutes, %v, %v", path, len(file.Traceroutes), file.Damage, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range samples {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		traceroute.Detect(data)
		file, _ := traceroute.Read(bytes.NewReader(data), "")
		for _, trace := range file.Traceroutes {
			encoded, err := proto.Marshal(trace)
			if err == nil {
				_, err = topics.Traceroutes.Decode(encoded)
			}
			if err != nil {
				t.Errorf("%v: %v", trace, err)
			}
		}
	})
}
