package bgp

import (
	"strconv"
	"strings"
)

// ParseAS reads an AS number as people write it: 64500, AS64500 or as 64500.
func ParseAS(text string) (uint32, error) {
	as, err := strconv.ParseUint(strings.TrimSpace(strings.TrimPrefix(strings.ToUpper(text), "AS")), 10, 32)
	return uint32(as), err
}
