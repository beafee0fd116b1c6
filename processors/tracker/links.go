package tracker

import (
	"bytes"
	"slices"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

const (
	// maxLinks is the most links that an event lists as left, and the most as taken.
	maxLinks = 5
	// maxCounted is the most links that are read from one path, or counted for one
	// event. It bounds the work on absurdly long or varied paths.
	maxCounted = 128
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
	left, taken   []linkCount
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
	c.left = countMissing(c.left, c.before, c.after)
	c.taken = countMissing(c.taken, c.after, c.before)
}

// take returns the links that the most routers left and took, and resets the
// counts.
func (c *linkCounter) take() (left, taken []*schemas.Link) {
	nLeft, nTaken := min(len(c.left), maxLinks), min(len(c.taken), maxLinks)
	if nLeft+nTaken == 0 {
		return nil, nil
	}
	links := c.appendCommonest(make([]*schemas.Link, 0, nLeft+nTaken), c.left)
	links = c.appendCommonest(links, c.taken)
	c.left, c.taken = c.left[:0], c.taken[:0]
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
		if near != 0 && near != as && len(links) < maxCounted {
			links = append(links, link{near, as})
		}
		near = as
	}
	return links
}

// countMissing counts each of links that is not among others.
func countMissing(counts []linkCount, links, others []link) []linkCount {
next:
	for _, l := range links {
		if slices.Contains(others, l) {
			continue
		}
		for i := range counts {
			if counts[i].link == l {
				counts[i].routers++
				continue next
			}
		}
		if len(counts) < maxCounted {
			counts = append(counts, linkCount{l, 1})
		}
	}
	return counts
}
