package prose

import (
	"testing"
	"time"
)

func TestWording(t *testing.T) {
	for _, c := range [][2]string{
		{Number(0), "0"},
		{Number(999), "999"},
		{Number(1234567), "1,234,567"},
		{Number(-123456), "-123,456"},
		{Count(1, "prefix"), "1 prefix"},
		{Count(12400, "prefix"), "12,400 prefixes"},
		{Count(2, "AS"), "2 ASes"},
		{Count(2, "entry"), "2 entries"},
		{Count(0, "day"), "0 days"},
		{Percent(0), "0%"},
		{Percent(0.00009), "under 0.01%"},
		{Percent(0.0048), "0.48%"},
		{Percent(0.00999), "1.0%"},
		{Percent(0.0999), "10%"},
		{Percent(1), "100%"},
		{Duration(time.Second), "1 second"},
		{Duration(99 * time.Second), "99 seconds"},
		{Duration(100 * time.Second), "2 minutes"},
		{Duration(100 * time.Minute), "1.7 hours"},
		{Duration(2 * time.Hour), "2 hours"},
		{Duration(72 * time.Hour), "3 days"},
		{List(nil), ""},
		{List([]string{"a"}), "a"},
		{List([]string{"a", "b"}), "a and b"},
		{List([]string{"a", "b", "c"}), "a, b and c"},
		{Sentence("évry lost a route"), "Évry lost a route."},
		{Sentence("12 prefixes moved"), "12 prefixes moved."},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
