package textfile

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var testLayout = Layout{
	Columns: [][]string{{"key", "row id"}, {"value"}},
	IsKey:   func(cell string) bool { return cell == "k1" || cell == "k2" },
}

// table renders a file's result as "key=value" words.
func table(data string) (string, error) {
	text, err := Text([]byte(data))
	if err != nil {
		return "", err
	}
	columns, err := Parse(text, testLayout)
	if err != nil {
		return "", err
	}
	values, err := columns[1].Numbers()
	var words []string
	for i, value := range values {
		words = append(words, fmt.Sprintf("%s=%.1f", columns[0][i].Text, value))
	}
	return strings.Join(words, " "), err
}

func TestFormsOfOneTable(t *testing.T) {
	const clean = "key,value\nk1,1200000\nk2,3500\n"
	forms := map[string]string{
		"clean":            clean,
		"no header":        "k1,1200000\nk2,3500",
		"unknown header":   "Netz,Menge\nk1,1200000\nk2,3500",
		"commented header": "# value, n, key\n1200000,1,k1\n3500,2,k2",
		"repeated header":  "key,value\nk1,1200000\nkey,value\nk2,3500",
		"other columns":    "Note,VALUE, Row_ID\n\"a,\"\"b\"\"\nc\",1200000,k1\n5\" disk,3500,k2",
		"key last":         "1200000,k1\n3500,k2",
		"margins":          ",,,\n,k1,1200000,\n,,,\n,k2,3500,\n\n",
		"title and total":  "Traffic, May 2024\n\nkey,value\nk1,1200000\nk2,3500\nTotal,1203500",
		"title alone":      "Traffic in 2024\nk1,1200000\nk2,3500",
		"comments":         "# it's \"k1\", 5\nk1,1200000 # big\n// k2,1\nk2,3500",
		"carriage returns": "key,value\rk1,1200000\r\nk2,3500\r\x1a",
		"code page":        "# caf\xe9\n" + clean,
		"German":           "sep=;\nkey;value\nk1;1.200.000\nk2;3.500",
		"French":           "k1;1\u202f200\u202f000,0\nk2;3 500",
		"Indian":           "k1,\"12,00,000\"\nk2, \"3,500\" ",
		"exponents":        "k1\t1,200E+06\nk2\t3,5e3",
		"aligned":          "key   value\n---   -----\nk1    1,200,000 # big\n  k2\t3500",
		"Markdown":         "```\n| key | value |\n|---|--:|\n| k1 | 1200000 |\n| k2 | 3500 |\n```",
	}
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8 mark":      unicode.UTF8BOM,
		"UTF-16LE":        unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, plain": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":        utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		var err error
		if forms[name], err = enc.NewEncoder().String(clean); err != nil {
			t.Fatal(err)
		}
	}
	for name, data := range forms {
		if got, err := table(data); err != nil || got != "k1=1200000.0 k2=3500.0" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for data, want := range map[string]string{
		"k1;1,234\nk2;5":                        `line 1, column 2: "1,234" is ambiguous`,
		"k1;1,5\nk2;2.5":                        `line 2, column 2: "2.5" has another decimal mark than "1,5" on line 1`,
		"k1;12 34":                              "is not a number",
		"k1;NaN":                                "is not a number",
		"k1;1e999":                              "is not a number",
		"k1,1\r\n\r\nk2,":                       "line 3, column 2: no value for value",
		"k1,1,2":                                "line 1: cannot tell which cell is which",
		"k1,1\nk2,\"2\n":                        "line 2, column 2: the quote is never closed",
		"key,value,n\nk1,1,\"a\nk2,2,\"b\"\n":   "line 2, column 3: the quote is not closed before another opens on line 3",
		"key,value,n\nk1,1,\"a\nb\"\nk2,x,\"\"": `line 4, column 2: "x" is not a number`,
		"PK\x03\x04":                            "save it as CSV",
		"abc\x00":                               "binary",
	} {
		if _, err := table(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

// Whatever the locale, a column is read rightly or refused as ambiguous.
func TestNumbersAreNeverMisread(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	locales := [][2]string{{".", ","}, {",", "."}, {",", "\u00a0"}, {".", "'"}, {".", ""}, {",", ""}}
	accepted := 0
	for range 2000 {
		locale, decimals := locales[rng.IntN(len(locales))], 3*rng.IntN(2)
		var column Column
		var want []float64
		for range 1 + rng.IntN(3) {
			n := rng.Int64N(1 << rng.IntN(40))
			value, text := float64(n), fmt.Sprintf("%0*d", decimals+1, n)
			end := len(text) - decimals
			if decimals > 0 {
				value, text = value/1000, text[:end]+locale[0]+text[end:]
			}
			for end -= 3; end > 0; end -= 3 {
				text = text[:end] + locale[1] + text[end:]
			}
			column, want = append(column, Cell{Text: text}), append(want, value)
		}
		switch got, err := column.Numbers(); {
		case err == nil && slices.Equal(got, want):
			accepted++
		case err == nil || !strings.Contains(err.Error(), "ambiguous"):
			t.Fatalf("%v: got %v, %v, want %v", column, got, err, want)
		}
	}
	if accepted < 1600 {
		t.Errorf("only %d of 2000 columns were accepted", accepted)
	}
}

func TestReadTextLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "big")
	if err := os.WriteFile(path, make([]byte, 1<<20+1), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadText(path, 1<<20); err == nil || !strings.Contains(err.Error(), "limit of 1 MiB") {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("sep=;\ntitle\nkey;value\n\"k1\";1.234,5\r\n# note\nk2;1e3"))
	f.Add([]byte("\xff\xfek\x001\x00 \x002\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := Text(data)
		if err != nil {
			return
		}
		columns, err := Parse(text, testLayout)
		if err != nil {
			return
		}
		for i, cell := range columns[1] {
			if cell.Text == "" || cell.Line != columns[0][i].Line || cell.Line > 1+strings.Count(text, "\n") {
				t.Fatalf("row %d is %v, %v", i, columns[0][i], cell)
			}
		}
		if values, err := columns[1].Numbers(); err == nil && len(values) != len(columns[0]) {
			t.Fatalf("%d values for %d keys", len(values), len(columns[0]))
		}
	})
}
