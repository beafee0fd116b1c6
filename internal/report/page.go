package report

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// page is plain text, wrapped to a width.
type page struct {
	strings.Builder
	width int
}

func (p *page) blank() {
	if !strings.HasSuffix(p.String(), "\n\n") {
		p.WriteByte('\n')
	}
}

func (p *page) heading(text string) {
	p.blank()
	p.WriteString(text + "\n" + strings.Repeat("=", utf8.RuneCountInString(text)) + "\n")
}

// paragraph writes text after a label, and indents further lines as far.
// Control characters become spaces, since names come from the input.
func (p *page) paragraph(label, text string) {
	indent := utf8.RuneCountInString(label)
	p.WriteString(label)
	column := indent
	for i, word := range strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }) {
		n := utf8.RuneCountInString(word)
		switch {
		case i == 0:
		case column+1+n > p.width:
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
