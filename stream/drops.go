package stream

// Drops counts what a processor leaves out at one of its caps.
type Drops struct {
	cap    string
	report func(cap string, n int)
}

// Drops declares a counter for a cap, which is a fixed bound on what a processor
// keeps. Call it while setting up. The runtimes add the counts up by stage and
// cap, for the metric needle_dropped_total and the warnings of needle analyze.
//
// The counts are not state. They start from zero with each process, and a
// processor cannot read them, so results never depend on them.
func (t *Task) Drops(cap string) *Drops {
	d := &Drops{cap, t.placement.Dropped}
	if d.report != nil {
		d.report(cap, 0)
	}
	return d
}

// Add counts n more things as dropped. It does nothing unless n is positive, so n
// can be a length minus its cap.
func (d *Drops) Add(n int) {
	if n > 0 && d.report != nil {
		d.report(d.cap, n)
	}
}
