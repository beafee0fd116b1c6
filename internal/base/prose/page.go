package prose

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Page is plain text, wrapped to a width.
type Page struct {
	strings.Builder
	Width int
}

// Blank leaves an empty line, unless there is one.
func (p *Page) Blank() {
	if !strings.HasSuffix(p.String(), "\n\n") {
		p.WriteByte('\n')
	}
}

// Heading starts a section.
func (p *Page) Heading(text string) {
	p.Blank()
	p.WriteString(text + "\n" + strings.Repeat("=", utf8.RuneCountInString(text)) + "\n")
}

// Paragraph writes text after a label, and indents further lines as far.
// Control characters become spaces, since names come from the input.
func (p *Page) Paragraph(label, text string) {
	indent := utf8.RuneCountInString(label)
	p.WriteString(label)
	column := indent
	for i, word := range strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }) {
		n := utf8.RuneCountInString(word)
		switch {
		case i == 0:
		case column+1+n > p.Width:
			p.WriteString("\n" + strings.Repeat(" ", indent))
			column = indent
		default:
			p.WriteByte(' ')
			column++
		}
		p.WriteString(word)
		column += n
	}
	p.WriteByte('\n')
}
