package tracker

import (
	"bytes"
	"slices"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	// maxLinks is the most links that an event lists as left, and the most as taken.
	maxLinks = 5
	// maxCompared is the most links of one path that are compared with another. It
	// bounds the work on absurdly long paths.
	maxCompared = 128
	// linkSearch is how many counts are searched one by one, before a map is used.
	linkSearch = 128
)

// link is two adjacent ASes on a path. The near one is closer to the vantage
// point.
type link struct{ near, far uint32 }

type linkCount struct {
	link
	routers int
}

type sharedLink struct {
	link
	shared *schemas.Link
}

// linkCounter finds the AS links that an event's routers left and took.
type linkCounter struct {
	before, after []link
	left, taken   linkCounts
	dropped       *stream.Drops
	// recent caches Link messages, so that the many events with one cause share
	// them.
	recent [1 << 12]sharedLink
}

// compare counts the links that one router's path left and took.
func (c *linkCounter) compare(before, after bgp.Path) {
	if bytes.Equal(before, after) {
		return
	}
	c.before, c.after = appendLinks(c.before[:0], before), appendLinks(c.after[:0], after)
	was, is := c.before, c.after
	if max(len(was), len(is)) > maxCompared {
		was, is = c.shorten(was, is)
	}
	c.left.addMissing(was, is)
	c.taken.addMissing(is, was)
}

// shorten cuts two paths to maxCompared links. It first takes off the ends that
// they share, and then keeps the links that are nearest the origin.
func (c *linkCounter) shorten(a, b []link) (_, _ []link) {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for len(a) > 0 && len(b) > 0 && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	overA, overB := max(0, len(a)-maxCompared), max(0, len(b)-maxCompared)
	c.dropped.Add(overA + overB)
	return a[overA:], b[overB:]
}

// take returns the links that the most routers left and took, and resets the
// counts.
func (c *linkCounter) take() (left, taken []*schemas.Link) {
	nLeft, nTaken := min(len(c.left.list), maxLinks), min(len(c.taken.list), maxLinks)
	if nLeft+nTaken == 0 {
		return nil, nil
	}
	links := c.appendCommonest(make([]*schemas.Link, 0, nLeft+nTaken), c.left.list)
	links = c.appendCommonest(links, c.taken.list)
	c.left, c.taken = linkCounts{list: c.left.list[:0]}, linkCounts{list: c.taken.list[:0]}
	return links[:nLeft:nLeft], links[nLeft:]
}

func (c *linkCounter) appendCommonest(dst []*schemas.Link, counts []linkCount) []*schemas.Link {
	for range min(len(counts), maxLinks) {
		top := &counts[0]
		for i := range counts {
			if counts[i].routers > top.routers {
				top = &counts[i]
			}
		}
		top.routers = 0
		dst = append(dst, c.intern(top.link))
	}
	return dst
}

func (c *linkCounter) intern(l link) *schemas.Link {
	slot := &c.recent[(l.near*0x9e3779b1+l.far)%uint32(len(c.recent))]
	if slot.link != l || slot.shared == nil {
		*slot = sharedLink{l, &schemas.Link{Near: l.near, Far: l.far}}
	}
	return slot.shared
}

// appendLinks appends the links of a path, ignoring prepending.
func appendLinks(links []link, path bgp.Path) []link {
	var near uint32
	for as := range path.Sequence() {
		if near != 0 && near != as {
			links = append(links, link{near, as})
		}
		near = as
	}
	return links
}

// linkCounts counts routers by link, in the order in which the links were met.
type linkCounts struct {
	list []linkCount
	// later has the positions in list from linkSearch on. Few events need it.
	later map[link]int
}

// addMissing counts each of links that is not among others.
func (c *linkCounts) addMissing(links, others []link) {
	for _, l := range links {
		if !slices.Contains(others, l) {
			c.add(l)
		}
	}
}

func (c *linkCounts) add(l link) {
	for i := range min(len(c.list), linkSearch) {
		if c.list[i].link == l {
			c.list[i].routers++
			return
		}
	}
	if len(c.list) >= linkSearch {
		if i, ok := c.later[l]; ok {
			c.list[i].routers++
			return
		}
		if c.later == nil {
			c.later = map[link]int{}
		}
		c.later[l] = len(c.list)
	}
	c.list = append(c.list, linkCount{l, 1})
}
