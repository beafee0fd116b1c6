// Command generate writes needle's Grafana dashboards into a folder, as JSON.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "generate:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 1 {
		return errors.New("name the folder to write into")
	}
	boards := []board{overview(), incidents(), onePrefix(), seismograph(), peers(), alerts(), health()}
	for _, b := range boards {
		model, err := b.build(boards)
		if err != nil {
			return fmt.Errorf("%s: %w", b.name, err)
		}
		var out bytes.Buffer
		encoder := json.NewEncoder(&out)
		encoder.SetIndent("", "  ")
		if err := encoder.Encode(model); err != nil {
			return fmt.Errorf("%s: %w", b.name, err)
		}
		if err := os.WriteFile(filepath.Join(args[0], b.name+".json"), out.Bytes(), 0o666); err != nil {
			return err
		}
	}
	return nil
}
