// Command fetch puts the Kafka broker's jars in the cache, so that no test has
// to wait for them.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"

	"github.com/needle-bgp/needle/internal/testenv/kafkatest"
)

func main() {
	dir, err := kafkatest.Jars(context.Background())
	switch {
	case errors.Is(err, exec.ErrNotFound):
		fmt.Fprintln(os.Stderr, "mvn is not installed; without it, the tests on Kafka skip")
	case err != nil:
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	default:
		fmt.Println("Kafka is in", dir)
	}
}
