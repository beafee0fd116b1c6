package bmp

import (
	"bytes"
	"io"
)

// Sniff reports whether a file holds BMP, and returns a reader of all of it.
// The file's Read must repeat any error that it has returned.
func Sniff(file io.Reader) (whole io.Reader, isBMP bool) {
	head := make([]byte, HeaderSize)
	n, _ := io.ReadFull(file, head)
	return io.MultiReader(bytes.NewReader(head[:n]), file), Detect(head[:n])
}
