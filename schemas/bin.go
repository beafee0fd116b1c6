package schemas

// CounterNames lists the minute counters, in the order of [Bin.Counters].
func CounterNames() [10]string {
	return [...]string{"updates", "announcements", "withdrawals", "aa_diff", "aa_dup1", "aa_dup2", "aw", "ww_dup", "wa_dup", "wa_diff"}
}

// Counters points at the bin's ten counters.
func (x *Bin) Counters() [10]*uint64 {
	return [...]*uint64{&x.Updates, &x.Announcements, &x.Withdrawals, &x.AaDiff, &x.AaDup1, &x.AaDup2, &x.Aw, &x.WwDup, &x.WaDup, &x.WaDiff}
}

// Add adds another bin's counters to x's.
func (x *Bin) Add(other *Bin) {
	sums := x.Counters()
	for i, n := range other.Counters() {
		*sums[i] += *n
	}
}
