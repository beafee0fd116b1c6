package bzip2

const (
	maxCodes      = 6
	maxSymbols    = 258
	maxCodeLength = 20
	groupSize     = 50 // symbols that share a code

	tableBits  = 10
	lengthBits = 5
	noSymbol   = maxSymbols
)

// code is a canonical Huffman code.
type code struct {
	// table maps the next bits of input to symbol<<lengthBits | length, or to
	// zero if the code word is longer.
	table [1 << tableBits]uint16
	// Padded to maxCodeLength bits, the words of length n lie in
	// [limit[n-1], limit[n]) and stand for sorted[first[n]:].
	limit  [maxCodeLength + 1]uint32
	first  [maxCodeLength + 2]uint32
	sorted [maxSymbols]uint16
}

func (c *code) build(lengths []uint8) error {
	var count [maxCodeLength + 1]uint32
	for _, n := range lengths {
		count[n]++
	}
	for n := 1; n <= maxCodeLength; n++ {
		c.limit[n] = c.limit[n-1] + count[n]<<(maxCodeLength-n)
		c.first[n+1] = c.first[n] + count[n]
	}
	if c.limit[maxCodeLength] > 1<<maxCodeLength {
		return corrupt("ambiguous Huffman code")
	}
	next := c.first
	for symbol, n := range lengths {
		c.sorted[next[n]] = uint16(symbol)
		next[n]++
	}
	rest := c.table[:]
	for _, symbol := range c.sorted[:c.first[tableBits+1]] {
		n := lengths[symbol]
		span := 1 << (tableBits - n)
		for i := range span {
			rest[i] = symbol<<lengthBits | uint16(n)
		}
		rest = rest[span:]
	}
	clear(rest)
	return nil
}

// long is the table entry for a word that is too long for the table.
func (c *code) long(input uint64) uint {
	word := uint32(input >> (64 - maxCodeLength))
	for n := uint(tableBits + 1); n <= maxCodeLength; n++ {
		if word < c.limit[n] {
			rank := (word - c.limit[n-1]) >> (maxCodeLength - n)
			return uint(c.sorted[c.first[n]+rank])<<lengthBits | n
		}
	}
	return noSymbol << lengthBits
}

// readCodes reads a block's codes, and which of them each group uses.
func (p *parser) readCodes(symbols int) error {
	in := &p.in
	codes, groups := int(in.read(3)), int(in.read(15))
	if codes < 2 || codes > maxCodes {
		return corrupt("wrong number of Huffman codes")
	}
	recent := [maxCodes]uint8{0, 1, 2, 3, 4, 5}
	p.choices = p.choices[:0]
	for range groups {
		rank := 0
		for in.read(1) == 1 {
			if rank++; rank == codes {
				return corrupt("unknown Huffman code")
			}
		}
		for ; rank > 0; rank-- {
			recent[rank], recent[rank-1] = recent[rank-1], recent[rank]
		}
		p.choices = append(p.choices, recent[0])
	}

	var lengths [maxSymbols]uint8
	for i := range codes {
		n := int(in.read(5))
		for symbol := 0; symbol < symbols; {
			switch {
			case n < 1 || n > maxCodeLength:
				return corrupt("Huffman code length out of range")
			case in.read(1) == 0:
				lengths[symbol] = uint8(n)
				symbol++
			default:
				n += 1 - 2*int(in.read(1))
			}
		}
		if err := p.codes[i].build(lengths[:symbols]); err != nil {
			return err
		}
	}
	return nil
}
