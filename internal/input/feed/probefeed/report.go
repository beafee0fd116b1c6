package probefeed

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
)

const (
	// ReportPath takes a report in a POST: Traceroute messages, each preceded by its
	// length as a varint.
	ReportPath = "/v1/reports"

	maxReportSize = 1 << 20
	maxRecords    = 1000
)

// Encode makes a report, which the caller keeps within the listener's limits.
func Encode(records []*schemas.Traceroute) (report []byte, _ error) {
	for _, record := range records {
		data, err := proto.Marshal(record)
		if err != nil {
			return nil, err
		}
		report = protowire.AppendBytes(report, data)
	}
	return report, nil
}

// decode returns the records that precede a fault along with it.
func decode(report []byte) (records []*schemas.Traceroute, _ error) {
	for len(report) > 0 {
		if len(records) == maxRecords {
			return records, fmt.Errorf("more than the limit of %d records", maxRecords)
		}
		data, n := protowire.ConsumeBytes(report)
		if n < 0 {
			return records, fmt.Errorf("record %d: %w", len(records)+1, protowire.ParseError(n))
		}
		record := new(schemas.Traceroute)
		if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, record); err != nil {
			return records, fmt.Errorf("record %d: %w", len(records)+1, err)
		}
		records, report = append(records, record), report[n:]
	}
	return records, nil
}
