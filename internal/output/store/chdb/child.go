package chdb

import (
	"fmt"
	"os"
)

// childName is the program name under which a binary acts as the engine.
const childName = "needle-engine"

// init turns the process into the engine if it was started as one. Doing it
// here means that no main or TestMain can forget to, and run itself again.
func init() {
	if len(os.Args) == 3 && os.Args[0] == childName {
		fail(serve(os.Args[1], os.Args[2]))
	}
}

// fail ends the child. Its standard error is the engine's log.
func fail(err error) {
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}
