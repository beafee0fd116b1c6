package atomicfile

import (
	"os"
	"path/filepath"
	"testing"
)

func TestNoDraftIsLeft(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	if err := os.WriteFile(path+".part", []byte("left by a crash"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := Write(path, []byte("whole"), 0o600); err != nil {
		t.Fatal(err)
	}
	if WriteVia(path+".part", dir, []byte("lost"), 0o600) == nil {
		t.Error("a file replaced a folder")
	}
	if got, err := os.ReadFile(path); string(got) != "whole" {
		t.Errorf("the file holds %q, %v", got, err)
	}
	if files, err := os.ReadDir(dir); len(files) != 1 {
		t.Errorf("the folder holds %v, %v", files, err)
	}
}
