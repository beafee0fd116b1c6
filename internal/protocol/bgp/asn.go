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

// IsPrivate reports whether an AS number is for private use (RFC 6996).
func IsPrivate(as uint32) bool { return as >= 64512 && as <= 65534 || as >= 4_200_000_000 }
