// Package asorg says which organisation holds each AS, and in which country, from
// CAIDA's AS to organisation mapping.
package asorg

import (
	"slices"
	"strings"
	"unicode"
)

// Org is an organisation. Any of its fields may be empty.
type Org struct {
	ID, Name string
	// Country is a two-letter code in upper case.
	Country string
}

// Registry never changes, so any number of goroutines may read it. A nil Registry
// is empty.
type Registry struct {
	orgs map[uint32]*Org
	// stems holds the distinctive word of each organisation's name that has one.
	stems map[*Org]string
	// perCountry counts ASes.
	perCountry map[string]int
}

// maxNamesakes is how many organisations can share a first word that still tells
// them from the rest. It rules out "University" and "Bank" in any language.
const maxNamesakes = 25

// New makes a registry that gives each AS its organisation. ASes of one
// organisation must share one pointer.
func New(orgs map[uint32]*Org) *Registry {
	r := &Registry{orgs: orgs, stems: map[*Org]string{}, perCountry: map[string]int{}}
	users := map[string]int{}
	for _, org := range orgs {
		r.perCountry[org.Country]++
		if _, seen := r.stems[org]; !seen {
			r.stems[org] = firstWord(org.Name)
			users[r.stems[org]]++
		}
	}
	for org, stem := range r.stems {
		if stem == "" || users[stem] > maxNamesakes {
			delete(r.stems, org)
		}
	}
	return r
}

// firstWord skips an article or a legal form, such as "The", "PT" or "OOO".
func firstWord(name string) string {
	words := strings.FieldsFunc(strings.ToLower(name), func(c rune) bool { return !unicode.IsLetter(c) && !unicode.IsDigit(c) && c != '&' })
	for _, word := range words {
		if len(word) > 2 && !slices.Contains([]string{"the", "ooo", "zao", "oao", "jsc", "llc", "ojsc", "cjsc", "pjsc"}, word) {
			return word
		}
	}
	return ""
}

// Org returns the organisation of an AS, or nil.
func (r *Registry) Org(as uint32) *Org {
	if r == nil {
		return nil
	}
	return r.orgs[as]
}

// Len returns the number of ASes that have an organisation.
func (r *Registry) Len() int {
	if r == nil {
		return 0
	}
	return len(r.orgs)
}

// Country returns the country of an AS, or "" if that is unknown.
func (r *Registry) Country(as uint32) string {
	// Registries put a region where an organisation is in several countries.
	if org := r.Org(as); org != nil && org.Country != "EU" && org.Country != "AP" && org.Country != "ZZ" {
		return org.Country
	}
	return ""
}

// Share returns the share of all ASes that are in a country, from 0 to 1.
func (r *Registry) Share(country string) float64 {
	if r == nil || len(r.orgs) == 0 {
		return 0
	}
	return float64(r.perCountry[country]) / float64(len(r.orgs))
}

// Tie is how closely the holders of two ASes are related.
type Tie uint8

// The ties, from none to the closest.
const (
	Unrelated Tie = iota
	// Namesakes have names that begin alike, as the branches of one company do.
	Namesakes
	Siblings
)

// Tie compares the organisations of two ASes.
func (r *Registry) Tie(a, b uint32) Tie {
	x, y := r.Org(a), r.Org(b)
	switch {
	case x == nil || y == nil:
		return Unrelated
	case x == y || x.Name != "" && strings.EqualFold(x.Name, y.Name):
		return Siblings
	case r.stems[x] != "" && r.stems[x] == r.stems[y]:
		return Namesakes
	}
	return Unrelated
}
