package bzip2

import "sync"

const (
	maxBlockSize = 900_000
	rowMask      = 1<<20 - 1 // covers every row, and spares a bounds check

	laneCount  = 16
	laneSize   = maxBlockSize/laneCount + 1
	cutSpacing = 1024
	cut        = 1 << 31
)

// transform is the working memory of an inverse Burrows-Wheeler transform.
//
// The text is a linked list through the rows, and following it misses the
// cache at most steps. So the list is cut at evenly spaced rows, many pieces
// are followed at once to let their misses overlap, and the pieces are then
// joined in order.
type transform struct {
	// rows holds nextRow<<8 | byte, or at a cut, cut | nextPiece<<8 | byte.
	rows   [rowMask + 1]uint32
	lanes  [laneCount][laneSize]byte
	pieces []piece
	text   []byte
}

// piece is the text after one cut, up to and including the next cut.
type piece struct {
	link uint32 // what the cut replaced in rows
	text []byte // nil until the piece has been followed to its end
	next uint32
}

var transforms = sync.Pool{New: func() any { return new(transform) }}

// link fills rows. The nth occurrence of a byte in the first column, which is
// sorted, is its nth occurrence in the last.
func (t *transform) link(b *block) {
	var first [256]uint32
	for i := 1; i < len(first); i++ {
		first[i] = first[i-1] + b.counts[i-1]
	}
	var row uint32
	for _, run := range b.runs {
		value, length := run&0xff, run>>8
		at, link := first[value], row<<8|value
		for end := at + length; at < end; at++ {
			t.rows[at&rowMask] = link
			link += 1 << 8
		}
		first[value] = at
		row += length
	}
}

// walk appends n bytes of text from row on. The list must not be cut yet.
func (t *transform) walk(dst []byte, row uint32, n int) []byte {
	for range n {
		link := t.rows[row&rowMask]
		dst, row = append(dst, byte(link)), link>>8
	}
	return dst
}

// invert returns the block's text, which is valid until t is used again.
func (t *transform) invert(b *block) []byte {
	t.link(b)
	t.pieces = t.pieces[:0]
	for row := b.origin % cutSpacing; int(row) < b.size; row += cutSpacing {
		link := t.rows[row]
		t.rows[row] = cut | uint32(len(t.pieces))<<8 | link&0xff
		t.pieces = append(t.pieces, piece{link: link})
	}
	t.followPieces()

	// The list is a ring. A periodic text goes round it more than once.
	text := t.text[:0]
	text = append(text, byte(t.rows[b.origin]))
	for at := b.origin / cutSpacing; len(text) < b.size; {
		p := &t.pieces[at]
		if p.text != nil {
			text, at = append(text, p.text...), p.next
			continue
		}
		link := p.link
		for link&cut == 0 {
			link = t.rows[link>>8&rowMask]
			text = append(text, byte(link))
		}
		at = link >> 8 & rowMask
	}
	t.text = text
	return text[:b.size]
}

// followPieces reads pieces until too few are left to fill the lanes.
func (t *transform) followPieces() {
	if len(t.pieces) < laneCount {
		return
	}
	var links [laneCount]uint32
	var following, began [laneCount]int
	for lane := range links {
		links[lane], following[lane] = t.pieces[lane].link, lane
	}
	for step, unstarted := 0, laneCount; ; {
		step = t.advance(&links, step)
		for lane, link := range links {
			if link&cut == 0 {
				continue
			}
			p := &t.pieces[following[lane]]
			p.text, p.next = t.lanes[lane][began[lane]:step], link>>8&rowMask
			if unstarted == len(t.pieces) {
				return
			}
			links[lane], following[lane], began[lane] = t.pieces[unstarted].link, unstarted, step
			unstarted++
		}
	}
}

// advance moves all lanes on until one reaches a cut. Pieces share no rows, so
// the lanes cannot overflow.
func (t *transform) advance(links *[laneCount]uint32, step int) int {
	for met := uint32(0); met&cut == 0; step++ {
		for lane := range links {
			link := t.rows[links[lane]>>8&rowMask]
			links[lane], t.lanes[lane][step] = link, byte(link)
			met |= link
		}
	}
	return step
}
