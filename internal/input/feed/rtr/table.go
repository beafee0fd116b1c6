package rtr

import (
	"maps"

	"github.com/needle-bgp/needle/internal/refdata/rpki"
)

// table is the server's data as of some serial number.
type table struct {
	set   *rpki.Set
	aspas map[aspaKey][]uint32
}

// response gathers the changes between a Cache Response and its End of Data. A
// repeated announcement, or a withdrawal of nothing, does no harm and is let pass.
type response struct {
	from      table
	announced []rpki.VRP
	// withdrawn holds how many announcements came before a VRP's last withdrawal.
	withdrawn map[rpki.VRP]int
	aspas     map[aspaKey][]uint32
	providers int
}

func newResponse(from table) *response {
	r := &response{from: from, withdrawn: map[rpki.VRP]int{}, aspas: map[aspaKey][]uint32{}}
	maps.Copy(r.aspas, from.aspas)
	for _, providers := range r.aspas {
		r.providers += max(len(providers), 1)
	}
	return r
}

func (r *response) add(p *pdu) error {
	if p.kind == aspaRecord {
		return r.addASPA(p)
	}
	v, announced, err := p.vrp()
	switch {
	case err != nil:
		return err
	case r.from.set.Len()+len(r.announced) >= rpki.MaxVRPs || len(r.withdrawn) >= rpki.MaxVRPs:
		return violation("over the limit of %d ROA payloads", rpki.MaxVRPs)
	case announced:
		r.announced = append(r.announced, v)
	default:
		r.withdrawn[v] = len(r.announced)
	}
	return nil
}

func (r *response) addASPA(p *pdu) error {
	key, providers, announced, err := p.aspa()
	if err != nil {
		return err
	}
	if !announced {
		delete(r.aspas, key)
		return nil
	}
	if r.providers += max(len(providers), 1); r.providers > rpki.MaxProviders {
		return violation("over the limit of %d ASPA providers", rpki.MaxProviders)
	}
	r.aspas[key] = providers
	return nil
}

func (r *response) result() table {
	added := r.announced[:0]
	for i, v := range r.announced {
		if i >= r.withdrawn[v] {
			added = append(added, v)
		}
	}
	removed := make([]rpki.VRP, 0, len(r.withdrawn))
	for v := range r.withdrawn {
		removed = append(removed, v)
	}
	return table{r.from.set.Apply(rpki.New(removed, listed(r.from.aspas)), rpki.New(added, listed(r.aspas))), r.aspas}
}

func listed(aspas map[aspaKey][]uint32) []rpki.ASPA {
	var list []rpki.ASPA
	for key, providers := range aspas {
		list = append(list, rpki.ASPA{Customer: key.customer, Providers: providers})
	}
	return list
}
