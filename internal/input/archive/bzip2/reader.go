// Package bzip2 decompresses bzip2 data, about three times as fast as
// compress/bzip2.
//
// A block is undone in two stages. Parsing (Huffman codes and move-to-front)
// is serial, because only it finds where the next block starts. Restoring
// (the inverse Burrows-Wheeler transform, run lengths and the checksum) needs
// nothing from other blocks and runs in parallel.
package bzip2

import (
	"errors"
	"fmt"
	"io"
	"math/bits"
	"runtime"
)

// ErrCorrupt is wrapped by every error about the content of the input, except
// an early end, which is io.ErrUnexpectedEOF.
var ErrCorrupt = errors.New("damaged bzip2 data")

func corrupt(cause string) error { return fmt.Errorf("%w: %s", ErrCorrupt, cause) }

const (
	streamMagic = 'B'<<16 | 'Z'<<8 | 'h'
	blockMagic  = 0x314159265359
	endMagic    = 0x177245385090

	// maxAhead is about as many blocks as one parser can keep busy.
	maxAhead = 4
)

// Reader decompresses one or more joined bzip2 streams. It returns only
// blocks that match their checksum, and every such block before an error.
// It need not be closed.
type Reader struct {
	parser  parser
	err     error    // why parsing stopped
	pending []*block // being restored, in order
	current *block
	unread  []byte
}

// NewReader returns a Reader that reads ahead in r by a few blocks.
func NewReader(r io.Reader) *Reader {
	return &Reader{parser: parser{in: newBitReader(r)}}
}

// Read implements io.Reader.
func (r *Reader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		if err := r.advance(); err != nil {
			return 0, err
		}
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

func (r *Reader) advance() error {
	if r.current != nil {
		blocks.Put(r.current)
		r.current = nil
	}
	for r.err == nil && len(r.pending) < min(runtime.GOMAXPROCS(0), maxAhead) {
		b := blocks.Get().(*block)
		if r.err = r.parser.next(b); r.err != nil {
			blocks.Put(b)
			break
		}
		r.pending = append(r.pending, b)
		go func() { b.restored <- b.restore() }()
	}
	if len(r.pending) == 0 {
		return r.err
	}
	r.current, r.pending = r.pending[0], r.pending[1:]
	if err := <-r.current.restored; err != nil {
		r.pending, r.err = nil, err
		return err
	}
	r.unread = r.current.data
	return nil
}

// Head returns up to n bytes from the start of the first block, for a fraction
// of the cost of restoring it. No checksum vouches for them.
func Head(r io.Reader, n int) ([]byte, error) {
	b := blocks.Get().(*block)
	defer blocks.Put(b)
	p := parser{in: newBitReader(r)}
	if err := p.next(b); errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	t := transforms.Get().(*transform)
	defer transforms.Put(t)
	t.link(b)
	// A run of exactly four bytes takes five.
	head := expand(nil, t.walk(nil, b.origin, min(b.size, n+n/4+1)))
	return head[:min(n, len(head))], nil
}

// parser reads the blocks of a series of streams.
type parser struct {
	in       bitReader
	started  bool   // a stream header has been seen
	maxSize  int    // of a block in this stream, or 0 between streams
	checksum uint32 // of this stream so far
	codes    [maxCodes]code
	choices  []uint8 // the code of each group of symbols
}

// next parses a block into b. It returns io.EOF after the last stream.
func (p *parser) next(b *block) error {
	err := p.findBlock()
	if err == nil {
		err = p.readBlock(b)
	}
	if p.in.overrun() {
		// Whatever else went wrong came of reading padding.
		return p.in.failure()
	}
	return err
}

func (p *parser) findBlock() error {
	in := &p.in
	for {
		if p.maxSize == 0 {
			if err := p.readHeader(); err != nil {
				return err
			}
		}
		switch in.read(48) {
		case blockMagic:
			return nil
		case endMagic:
			if uint32(in.read(32)) != p.checksum {
				return corrupt("wrong stream checksum")
			}
			in.align()
			p.maxSize, p.checksum = 0, 0
		default:
			return corrupt("no block where one should start")
		}
	}
}

func (p *parser) readHeader() error {
	if p.started && p.in.exhausted() {
		return p.in.err
	}
	magic, level := p.in.read(24), int(p.in.read(8))-'0'
	if magic != streamMagic || level < 1 || level > 9 {
		if p.started {
			return corrupt("other data follows the last stream")
		}
		return corrupt("no stream header")
	}
	p.started, p.maxSize = true, level*100_000
	return nil
}

func (p *parser) readBlock(b *block) error {
	b.checksum = uint32(p.in.read(32))
	p.checksum = bits.RotateLeft32(p.checksum, 1) ^ b.checksum
	if p.in.read(1) != 0 {
		return corrupt("randomised block, which bzip2 has not written since 0.9.5")
	}
	b.origin = uint32(p.in.read(24))

	var alphabet [256]byte
	used := p.readAlphabet(&alphabet)
	if used == 0 {
		return corrupt("empty alphabet")
	}
	if err := p.readCodes(used + 2); err != nil {
		return err
	}
	if err := p.readSymbols(b, &alphabet, uint(used+1)); err != nil {
		return err
	}
	if int(b.origin) >= b.size {
		return corrupt("block starts outside itself")
	}
	return nil
}
