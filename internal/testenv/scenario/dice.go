package scenario

import "math/rand/v2"

// Dice makes the choices of a random story. The same seed gives the same story.
type Dice struct{ *rand.Rand }

// NewDice returns dice for a seed.
func NewDice(seed uint64) Dice { return Dice{rand.New(rand.NewPCG(seed, 0))} }

// OneIn is true once in n times, on average.
func (d Dice) OneIn(n int) bool { return d.IntN(n) == 0 }

// Pick returns one of some values.
func Pick[T any](d Dice, from ...T) T { return from[d.IntN(len(from))] }
