package console

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strings"

	"github.com/needle-bgp/needle/internal/output/store/format"
)

// writeCSV sends the list that a page's data has under a name in JSON.
func writeCSV[D any](w http.ResponseWriter, data *D, name string) {
	var lists []string
	for field, value := range reflect.ValueOf(data).Elem().Fields() {
		if value.Kind() != reflect.Slice {
			continue
		}
		if lists = append(lists, field.Tag.Get("json")); field.Tag.Get("json") != name {
			continue
		}
		text, err := csvOf(value)
		if err != nil {
			writeFailure(w, err)
			return
		}
		w.Header().Set("Content-Type", "text/csv; charset=utf-8")
		w.Header().Set("Content-Disposition", `attachment; filename="`+name+`.csv"`)
		_, _ = w.Write(text) // The visitor may have left.
		return
	}
	writeFailure(w, fmt.Errorf("%w: csv should be one of %s", errRequest, strings.Join(lists, ", ")))
}

// csvOf takes a slice of structs. Package format keeps text from being a formula.
func csvOf(rows reflect.Value) ([]byte, error) {
	var text bytes.Buffer
	out, err := format.New("csv", &text)
	if err != nil {
		return nil, err
	}
	var header []string
	for field := range rows.Type().Elem().Fields() {
		header = append(header, field.Tag.Get("json"))
	}
	errs := []error{out.Header(header)}
	for _, row := range rows.Seq2() {
		var cells []any
		for _, value := range row.Fields() {
			switch value = reflect.Indirect(value); value.Kind() {
			case reflect.Invalid:
				cells = append(cells, nil)
			case reflect.Slice:
				list, err := json.Marshal(value.Interface())
				cells, errs = append(cells, string(list)), append(errs, err)
			default:
				cells = append(cells, value.Interface())
			}
		}
		errs = append(errs, out.Row(cells))
	}
	errs = append(errs, out.Flush())
	return text.Bytes(), errors.Join(errs...)
}
