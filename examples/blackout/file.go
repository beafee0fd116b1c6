package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/local"
	"github.com/needle-bgp/needle/topics"
)

// runOnFile runs the graph in this process, over the rows of an events.jsonl.
func runOnFile(graph *stream.Graph, in io.Reader, out io.Writer) error {
	runtime := local.New(graph, local.Options{
		Output: func(topic *stream.Log, _ stream.Time, record proto.Message) (err error) {
			if topic == blackouts.Log {
				_, err = fmt.Fprintln(out, describe(record.(*schemas.Alert)))
			}
			return err
		},
	})
	for rows := json.NewDecoder(in); rows.More(); {
		event, err := readEvent(rows)
		if err == nil {
			err = runtime.Push(topics.Events.Log, stream.Time(event.End), event)
		}
		if err != nil {
			return err
		}
	}
	return runtime.Drain()
}

// readEvent fills only the fields that the processor looks at.
func readEvent(rows *json.Decoder) (*schemas.Event, error) {
	var row struct {
		End      time.Time
		Category string
		Covered  bool
		OriginAS uint32 `json:"origin_as"`
	}
	if err := rows.Decode(&row); err != nil {
		return nil, fmt.Errorf("the event at byte %d: %w", rows.InputOffset(), err)
	}
	return &schemas.Event{
		End:      row.End.UnixMicro(),
		Category: schemas.Category(schemas.Category_value["CATEGORY_"+strings.ToUpper(row.Category)]),
		Covered:  row.Covered,
		OriginAs: row.OriginAS,
	}, nil
}
