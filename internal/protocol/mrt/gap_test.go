package mrt

import (
	"bytes"
	"errors"
	"io"
	"testing"
)

func TestTheNextRecordIsLookedForOnlySoFar(t *testing.T) {
	zeros := make([]byte, MaxGap+1)
	read := func(gap int) ([]string, error) {
		routes, _, err := readAll(io.MultiReader(bytes.NewReader(good(1)), bytes.NewReader(zeros[:gap]), bytes.NewReader(good(2))))
		return routes, err
	}
	if routes, err := read(MaxGap); len(routes) != 2 {
		t.Errorf("at the limit: got %v, %v", routes, err)
	}
	routes, err := read(MaxGap + 1)
	if stop, ok := errors.AsType[*Error](err); !ok || !errors.Is(err, ErrGap) || stop.Offset != int64(len(good(1))) || len(routes) != 1 {
		t.Errorf("past the limit: got %v, %v", routes, err)
	}
}
