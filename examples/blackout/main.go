// Command blackout is an example of a processor. It prints the ASes that lost
// many prefixes at once. With -brokers it runs beside needle on Kafka. Without,
// it reads the events.jsonl of needle analyze --out from standard input.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

func main() {
	brokers := flag.String("brokers", "", "the Kafka brokers that needle uses, separated by commas")
	least := flag.Uint("least", 50, "how many prefixes an AS must lose within a minute")
	flag.Parse()
	if err := run(*brokers, uint32(*least)); err != nil {
		log.Fatal(err)
	}
}

func run(brokers string, least uint32) error {
	graph, err := stream.NewGraph(stream.NewStage("blackout", detect(least)))
	if err != nil {
		return err
	}
	if brokers == "" {
		return runOnFile(graph, os.Stdin, os.Stdout)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return runOnKafka(ctx, graph, strings.Split(brokers, ","), os.Stdout)
}

func describe(loss *schemas.Alert) string {
	start := stream.Time(loss.Start).UTC().Format(time.DateTime)
	return fmt.Sprintf("%s AS%d lost %d prefixes", start, loss.Suspects[0], loss.Prefixes)
}
