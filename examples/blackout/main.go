// Command blackout is an example of a processor. It reads the events.jsonl of
// needle analyze --out, and prints the ASes that lost many prefixes at once.
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/local"
	"github.com/needle-bgp/needle/topics"
)

func main() {
	if err := run(os.Stdin, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(in io.Reader, out io.Writer) error {
	graph, err := stream.NewGraph(stream.NewStage("blackout", detect(50)))
	if err != nil {
		return err
	}
	runtime := local.New(graph, local.Options{
		Output: func(topic *stream.Log, _ stream.Time, record proto.Message) (err error) {
			if topic == blackouts.Log {
				a := record.(*schemas.Alert)
				_, err = fmt.Fprintf(out, "%s AS%d lost %d prefixes\n",
					stream.Time(a.Start).UTC().Format(time.DateTime), a.Suspects[0], a.Prefixes)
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
