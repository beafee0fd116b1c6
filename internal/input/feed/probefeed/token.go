package probefeed

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/http"
	"strings"
	"sync"

	"github.com/needle-bgp/needle/internal/base/confval"
)

type digest = [sha256.Size]byte

// vantage is an agent as the running listener knows it.
type vantage struct {
	name string
	asn  uint32
	// token is hashed so that comparing it does not tell its length.
	token digest

	// publishing keeps a retry from overtaking the attempt that it repeats.
	publishing sync.Mutex
	// recent holds the latest reports, newest last.
	recent []digest
}

type roster []*vantage

func newRoster(agents []Agent) (r roster, _ error) {
	for _, a := range agents {
		token, err := confval.LookUpToken(a.TokenEnv, a.TokenFile)
		if err != nil {
			return nil, fmt.Errorf("agent %s: %w", a.Name, err)
		}
		if other := r.holder(token.Reveal()); other != nil {
			return nil, fmt.Errorf("agents %s and %s have the same token; give each its own", other.name, a.Name)
		}
		r = append(r, &vantage{name: a.Name, asn: a.ASN, token: sha256.Sum256([]byte(token.Reveal()))})
	}
	return r, nil
}

// sender returns nil unless the request bears an agent's token.
func (r roster) sender(request *http.Request) *vantage {
	scheme, token, _ := strings.Cut(request.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return nil
	}
	return r.holder(token)
}

func (r roster) holder(token string) (found *vantage) {
	sum := sha256.Sum256([]byte(token))
	for _, v := range r {
		if subtle.ConstantTimeCompare(sum[:], v.token[:]) == 1 {
			found = v
		}
	}
	return found
}
