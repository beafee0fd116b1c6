// Package alerttext words an alert's kind and evidence for people, so that reports,
// pages and notices all say the same.
package alerttext

import (
	"fmt"
	"strings"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/schemas"
)

// Neutral maps each kind of alert whose name accuses someone to what was seen.
var Neutral = map[string]string{
	"hijack":         "new origin",
	"misorigination": "new origin",
	"forged_path":    "new neighbour",
	"leak":           "unusual path",
	"interception":   "detour",
}

// Kind returns an alert's kind, or neutral words if the confidence does not bear
// that name out.
func Kind(kind string, confidence uint32) string {
	if words, accuses := Neutral[kind]; accuses && confidence < schemas.Convincing {
		return words
	}
	return kind
}

// Confidence writes a confidence. It is empty for 0, which is what alerts have that
// were stored before there was a score.
func Confidence(confidence uint32) string {
	if confidence == 0 {
		return ""
	}
	return fmt.Sprintf("%d of 100", confidence)
}

// Evidence is an alert's sentences by the side that they take.
type Evidence struct {
	For, Against []string
	// Other takes no side, as in alerts that are not scored.
	Other []string
}

// Sides sorts sentences by their "For:" or "Against:", which it takes off.
func Sides(sentences []string) Evidence {
	var e Evidence
	whole := func(clause string) string { return prose.Sentence(strings.TrimSuffix(clause, ".")) }
	for _, sentence := range sentences {
		switch side, clause, _ := strings.Cut(sentence, ": "); {
		case side == "For" && clause != "":
			e.For = append(e.For, whole(clause))
		case side == "Against" && clause != "":
			e.Against = append(e.Against, whole(clause))
		default:
			e.Other = append(e.Other, sentence)
		}
	}
	return e
}

// Field writes one labelled paragraph under an alert, unless it has no text.
func Field(p *prose.Page, indent int, label string, sentences ...string) {
	if text := strings.Join(sentences, " "); text != "" {
		p.Paragraph(fmt.Sprintf("%*s%-12s", indent, "", label+":"), text)
	}
}

// Weighing writes the fields for an alert's confidence and each side of its evidence.
func Weighing(p *prose.Page, indent int, confidence uint32, sentences []string) {
	e := Sides(sentences)
	Field(p, indent, "Confidence", Confidence(confidence))
	Field(p, indent, "For", e.For...)
	Field(p, indent, "Against", e.Against...)
	Field(p, indent, "Evidence", e.Other...)
}
