package bzip2

import (
	"encoding/binary"
	"hash/crc32"
	"math/bits"
	"slices"
	"sync"
)

// block carries one block from the parser to the reader.
type block struct {
	// runs is the last column of the sorted rotations, as length<<8 | byte.
	runs     []uint32
	counts   [256]uint32 // of each byte in the column
	size     int         // of the column
	origin   uint32      // the row that holds the unrotated text
	checksum uint32

	data     []byte
	restored chan error
}

var blocks = sync.Pool{New: func() any { return &block{restored: make(chan error, 1)} }}

// readAlphabet lists the bytes that the block uses and returns their number.
func (p *parser) readAlphabet(alphabet *[256]byte) int {
	used := 0
	rows := p.in.read(16)
	for row := range 16 {
		if rows&(0x8000>>row) == 0 {
			continue
		}
		columns := p.in.read(16)
		for column := range 16 {
			if columns&(0x8000>>column) != 0 {
				alphabet[used] = byte(row<<4 | column)
				used++
			}
		}
	}
	return used
}

// readSymbols decodes symbols up to the one named end. Symbols 0 and 1 are the
// digits, worth 1 and 2, of a base-2 count of repeats of the byte at the front
// of recent. Any other symbol moves a byte to the front.
func (p *parser) readSymbols(b *block, recent *[256]byte, end uint) error {
	clear(b.counts[:])
	runs := b.runs[:0]
	var size, run uint
	digit := uint(1)
	limit := uint(p.maxSize)

	for _, choice := range p.choices {
		p.in.fill()
		code, buf, pos := &p.codes[choice], p.in.buf, p.in.pos
		for range groupSize {
			input := window(buf, pos)
			entry := uint(code.table[input>>(64-tableBits)])
			if entry == 0 {
				entry = code.long(input)
			}
			pos += entry % (1 << lengthBits)
			symbol := entry >> lengthBits

			if symbol < 2 {
				run += digit << symbol
				digit *= 2
				if run > limit {
					break
				}
				continue
			}
			runs = append(runs, uint32(run)<<8|uint32(recent[0]))
			b.counts[recent[0]] += uint32(run)
			size += run
			if symbol >= end {
				p.in.pos = pos
				if symbol > end || size > limit {
					return corrupt("block does not end properly")
				}
				b.runs, b.size = runs, int(size)
				return nil
			}
			moveToFront(recent, uint8(symbol-1))
			run, digit = 1, 1
		}
		p.in.pos = pos
		if size+run > limit {
			break
		}
	}
	return corrupt("block is too long")
}

func moveToFront(list *[256]byte, rank uint8) {
	b := list[rank]
	if rank >= 8 {
		copy(list[1:], list[:rank])
		list[0] = b
		return
	}
	// Most ranks are small enough to shift within a register.
	front := binary.LittleEndian.Uint64(list[:])
	still := ^uint64(0xff) << (rank * 8 % 64)
	binary.LittleEndian.PutUint64(list[:], front&still|front<<8&^still|uint64(b))
}

// restore turns the parsed block into data.
func (b *block) restore() error {
	t := transforms.Get().(*transform)
	defer transforms.Put(t)
	b.data = expand(b.data[:0], t.invert(b))
	if checksum(b.data, t.lanes[0][:8<<10]) != b.checksum {
		return corrupt("wrong block checksum")
	}
	return nil
}

// expand appends text to dst, undoing the encoding in which four equal bytes
// are followed by a count of further ones.
func expand(dst, text []byte) []byte {
	const (
		ones   = 0x0101010101010101
		margin = 4 + 255 + 16 // the longest run, written in whole words
	)
	le := binary.LittleEndian
	n := len(dst)
	dst = slices.Grow(dst, len(text)+len(text)/2+margin)
	dst = dst[:cap(dst)]
	for len(text) >= 12 {
		if len(dst)-n < margin {
			dst = slices.Grow(dst, margin)
			dst = dst[:cap(dst)]
		}
		word := le.Uint64(text)
		le.PutUint64(dst[n:], word)
		// A byte of differs is zero where four equal bytes start.
		differs := (word ^ le.Uint64(text[1:])) | (word ^ le.Uint64(text[2:])) | (word ^ le.Uint64(text[3:]))
		starts := (differs - ones) &^ differs & (ones << 7)
		if starts == 0 {
			text, n = text[8:], n+8
			continue
		}
		at := bits.TrailingZeros64(starts) / 8
		repeated, end := uint64(text[at])*ones, n+at+4+int(text[at+4])
		for n += at; n < end; n += 16 {
			le.PutUint64(dst[n:], repeated)
			le.PutUint64(dst[n+8:], repeated)
		}
		text, n = text[at+5:], end
	}
	dst = dst[:n]
	for len(text) > 0 {
		b, length, used := text[0], 1, 1
		if len(text) >= 5 && b == text[1] && b == text[2] && b == text[3] {
			length, used = 4+int(text[4]), 5
		}
		for range length {
			dst = append(dst, b)
		}
		text = text[used:]
	}
	return dst
}

// checksum is bzip2's CRC, which is the IEEE one with the bits of each byte
// reversed. Reversing the data lets hash/crc32 use the processor's
// instructions, which beat any table. The length of scratch is a multiple of 8.
func checksum(data, scratch []byte) uint32 {
	var crc uint32
	for chunk := range slices.Chunk(data, len(scratch)) {
		i := 0
		for ; i+8 <= len(chunk); i += 8 {
			binary.BigEndian.PutUint64(scratch[i:i+8], bits.Reverse64(binary.LittleEndian.Uint64(chunk[i:i+8])))
		}
		for ; i < len(chunk); i++ {
			scratch[i] = bits.Reverse8(chunk[i])
		}
		crc = crc32.Update(crc, crc32.IEEETable, scratch[:i])
	}
	return bits.Reverse32(crc)
}
