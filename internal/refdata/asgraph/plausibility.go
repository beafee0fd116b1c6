package asgraph

import "math"

// Reason is one piece of evidence about a link.
type Reason struct {
	// Points are log-odds: positive towards a forged link, negative towards a real one.
	Points float64
	// Text is a clause with no full stop.
	Text string
}

// maxPoints is the most that one reason can count either way.
const maxPoints = 4

// Plausibility weighs a link that is not in the graph, on which near passes on a
// route from far. It gives at most four reasons, whose points sum to more than 0
// if the link looks forged, and none if it knows nothing of use. The link is
// compared with others between ASes of the same sizes, so size itself is no
// evidence here. docs/methods/link-plausibility.md describes the model.
func (g *Graph) Plausibility(near, far uint32) (reasons []Reason) {
	weights := &fileWeights
	if g.Relations == nil {
		weights = &learnedWeights
	}
	p := g.pair(near, far)
	for _, f := range p.findings() {
		// Rounding hides the last bits, in which processors differ.
		points := math.Round(10*weights.points(f, p.sizes())) / 10
		switch {
		case points < 0 && !f.tied:
			reasons = append(reasons, Reason{points, f.describe(true) + ", but that is common for real links between ASes of their sizes"})
		case points != 0:
			reasons = append(reasons, Reason{points, f.describe(points > 0)})
		}
	}
	return reasons
}

// A topic is the subject of one reason.
type topic int

const (
	countries topic = iota
	sharedNeighbours
	likeNeighbours
	lookalikes
	topics
)

// A finding is what has been measured on one topic.
type finding struct {
	topic topic
	// measures starts with 1, whose weight is the topic's intercept.
	measures []float64
	// tied says that something on this topic joins the two ASes.
	tied bool
	// describe words the finding as evidence of a forged link, or of a real one.
	describe func(forged bool) string
}

// sizes holds 1, and the logarithms of the smaller and the larger degree of a
// link's ends, scaled to lie between -1 and 1.
type sizes [3]float64

// A model has a weight for each measure of each topic. What a measure means
// depends on how large the ASes are, so a weight is a linear function of sizes.
type model [topics][]sizes

func (m *model) points(f finding, s sizes) float64 {
	var sum float64
	for i, measure := range f.measures {
		w := m[f.topic][i]
		sum += measure * (w[0]*s[0] + w[1]*s[1] + w[2]*s[2])
	}
	return maxPoints * math.Tanh(sum/maxPoints)
}

// pair is the two ends of a link. Small and large are the same ends, by degree.
type pair struct {
	graph                   *Graph
	near, far, small, large *end
}

func (g *Graph) pair(near, far uint32) pair {
	p := pair{graph: g, near: g.end(near), far: g.end(far)}
	p.small, p.large = p.far, p.near
	if p.small.degree() > p.large.degree() {
		p.small, p.large = p.large, p.small
	}
	return p
}

func (p pair) sizes() sizes {
	const largest = 10_000
	scale := func(e *end) float64 { return 2*math.Log1p(min(e.degree(), largest))/math.Log1p(largest) - 1 }
	return sizes{1, scale(p.small), scale(p.large)}
}

func (p pair) findings() (all []finding) {
	if f, known := p.countries(); known {
		all = append(all, f)
	}
	if p.small.degree() > 0 {
		all = append(all, p.sharedNeighbours(), p.likeNeighbours())
		if f, known := p.lookalikes(); known {
			all = append(all, f)
		}
	}
	return all
}

func indicator(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
