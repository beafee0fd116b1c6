package format

import (
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"net"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// cell is a value as one line of text. Arrays, tuples and maps are JSON.
func cell(value any) string {
	switch v := value.(type) {
	case nil:
		return ""
	case time.Time:
		return v.UTC().Format(time.RFC3339Nano)
	case float32:
		return strconv.FormatFloat(float64(v), 'f', -1, 32)
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	case fmt.Stringer:
		return escape(v.String())
	}
	switch reflect.ValueOf(value).Kind() {
	case reflect.Slice, reflect.Array, reflect.Map:
		return jsonText(value)
	default:
		return escape(fmt.Sprint(value))
	}
}

func isNumber(value any) bool {
	switch value.(type) {
	case *big.Int, interface{ Rat() *big.Rat }: // The second is a Decimal.
		return true
	}
	v := reflect.ValueOf(value)
	return v.CanInt() || v.CanUint() || v.CanFloat()
}

// escape writes what is not printable as Go would in a string literal.
func escape(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError || !unicode.IsGraphic(r) {
			b.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		} else {
			b.WriteRune(r)
		}
		text = text[size:]
	}
	return b.String()
}

// jsonText differs from json.Marshal where that would fail or mislead: NaN is
// null, an array of UInt8 is not base64, and any map is an object.
func jsonText(value any) string {
	switch v := value.(type) {
	case nil:
		return "null"
	case string:
		return jsonString(v)
	case bool, *big.Int:
		return cell(v)
	case time.Time, net.IP:
		return jsonString(cell(v))
	}
	v := reflect.ValueOf(value)
	_, stringer := value.(fmt.Stringer)
	var parts []string
	switch {
	case v.Kind() == reflect.Pointer && v.IsNil(), v.CanFloat() && (math.IsNaN(v.Float()) || math.IsInf(v.Float(), 0)):
		return "null"
	case v.Kind() == reflect.Pointer:
		return jsonText(v.Elem().Interface())
	case stringer && (v.CanInt() || !isNumber(value)):
		return jsonString(fmt.Sprint(value))
	case isNumber(value):
		return cell(value)
	case v.Kind() == reflect.Slice, v.Kind() == reflect.Array:
		for _, element := range v.Seq2() {
			parts = append(parts, jsonText(element.Interface()))
		}
		return "[" + strings.Join(parts, ",") + "]"
	case v.Kind() == reflect.Map:
		for key, element := range v.Seq2() {
			parts = append(parts, jsonString(fmt.Sprint(key))+":"+jsonText(element.Interface()))
		}
		slices.Sort(parts)
		return "{" + strings.Join(parts, ",") + "}"
	}
	return jsonString(fmt.Sprint(value))
}

func jsonString(text string) string {
	quoted, _ := json.Marshal(text) // A string cannot fail.
	var b strings.Builder
	for _, r := range string(quoted) {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}
