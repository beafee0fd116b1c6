// Package profilefile saves and loads the seismograph's profile, as JSON.
package profilefile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/atomicfile"
	"github.com/needle-bgp/needle/internal/base/textfile"
	"github.com/needle-bgp/needle/schemas"
)

const (
	version  = 1
	maxBytes = 256 << 20
	// maxDays and maxMinutes are far above what is saved, and keep sums in range.
	maxDays, maxMinutes = 1000, 1_000_000
)

var counterNames = schemas.CounterNames()

// Collector gathers a profile from a run's records.
type Collector struct {
	// Counters names those that the run scores.
	Counters []string

	normals map[string]*schemas.Normal
}

// Write takes any of the graph's records. It never fails.
func (c *Collector) Write(_ int64, record proto.Message) error {
	if normal, ok := record.(*schemas.Normal); ok {
		if c.normals == nil {
			c.normals = map[string]*schemas.Normal{}
		}
		c.normals[normal.Session.Key()] = normal
	}
	return nil
}

// Save writes the profile. An earlier file stays whole if that fails.
func (c *Collector) Save(path string) error {
	if len(c.normals) == 0 {
		return fmt.Errorf("%s was not saved: the input has too few minutes to learn a profile from", path)
	}
	profile := &schemas.Profile{Version: version, Counters: c.Counters}
	for _, key := range slices.Sorted(maps.Keys(c.normals)) {
		profile.Normals = append(profile.Normals, c.normals[key])
	}
	data, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(profile)
	if err != nil {
		return err
	}
	var text bytes.Buffer // protojson varies its spacing from build to build.
	if err := json.Indent(&text, append(data, '\n'), "", " "); err != nil {
		return err
	}
	if err := atomicfile.Write(path, text.Bytes(), 0o666); err != nil {
		return fmt.Errorf("saving the profile: %w", err)
	}
	return nil
}

// Load reads a profile, which must have been learned from at least the named
// counters. Its errors name the file.
func Load(path string, counters []string) (*schemas.Profile, error) {
	text, err := textfile.ReadText(path, maxBytes)
	if err != nil {
		return nil, err
	}
	profile, err := parse([]byte(text), counters)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return profile, nil
}

func parse(data []byte, counters []string) (*schemas.Profile, error) {
	var head struct{ Version uint32 }
	if err := json.Unmarshal(data, &head); err != nil {
		return nil, fmt.Errorf("not a profile that --save-profile wrote: %w", err)
	}
	if head.Version != version {
		return nil, fmt.Errorf("the profile's version is %d, and this needle reads version %d", head.Version, version)
	}
	profile := &schemas.Profile{}
	if err := protojson.Unmarshal(data, profile); err != nil {
		return nil, err
	}
	for _, name := range counters {
		if !slices.Contains(profile.Counters, name) {
			return nil, fmt.Errorf("the profile was learned without the counter %s, which this input has", name)
		}
	}
	for i, normal := range profile.Normals {
		if len(normal.Days) > maxDays {
			return nil, fmt.Errorf("normal %d has more than %d days", i+1, maxDays)
		}
		for j, day := range normal.Days {
			if err := check(day); err != nil {
				return nil, fmt.Errorf("normal %d, day %d: %w", i+1, j+1, err)
			}
		}
	}
	return profile, nil
}

func check(day *schemas.Day) error {
	if want := len(counterNames); day.Minutes == 0 || day.Minutes > maxMinutes || len(day.Counters) != want {
		return fmt.Errorf("%d minutes and %d counters; want 1 to %d minutes and %d counters", day.Minutes, len(day.Counters), maxMinutes, want)
	}
	for _, m := range day.Counters {
		counts, logs := max(m.Mean, m.Deviation, m.Highest), max(m.LogMean, m.LogDeviation)
		// Written so that NaN fails.
		if !(min(m.Mean, m.Deviation, m.Highest, m.LogMean, m.LogDeviation) >= 0 && max(counts, math.Exp(logs)) <= math.MaxUint64) {
			return errors.New("a counter's figures are out of range")
		}
	}
	return nil
}
