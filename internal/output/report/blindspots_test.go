package report_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
)

func TestAQuietReportNamesItsBlindSpots(t *testing.T) {
	noRoute := func(prefix string, open, partial bool) proto.Message {
		return &schemas.Anomaly{Prefix: prefix, Open: open, Partial: partial, Signs: []schemas.Sign{schemas.Sign_SIGN_NO_ROUTE}}
	}
	// With no table dump, the first prefix's route comes later.
	records := []proto.Message{noRoute("192.0.2.0/24", true, true), noRoute("192.0.2.0/24", false, true)}
	const named = 10
	for i := range named + 1 {
		records = append(records, noRoute(fmt.Sprintf("10.%d.0.0/16", 100+i), true, false))
	}
	r := newReport(t, records...)
	r.Watching = true

	expectText(t, text(t, r), "the neighbours of 1 listed prefix (192.0.2.0/24)",
		"the owner's route to 11 listed prefixes (10.100.0.0/16", "10.109.0.0/16 and 1 more)")

	var data strings.Builder
	if err := r.WriteJSON(&data); err != nil {
		t.Fatal(err)
	}
	var got struct {
		Unrouted []string `json:"unrouted_prefixes"`
	}
	if err := json.Unmarshal([]byte(data.String()), &got); err != nil || len(got.Unrouted) != named+1 {
		t.Errorf("the JSON has %v: %v", got.Unrouted, err)
	}
}
