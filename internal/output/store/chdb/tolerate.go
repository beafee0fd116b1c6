//go:build linux || darwin

package chdb

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"unsafe"

	"github.com/ebitengine/purego"
)

// tolerateClientErrors keeps one bad connection from ending the engine.
//
// The library is clickhouse-local, whose KillingErrorHandler aborts the process
// on any exception that leaves a connection's thread. A wrong password, an
// unknown database and a reset all raise one. A server logs them and carries
// on, and no setting asks that of the library. So this gives the class the
// methods of its base, Poco::ErrorHandler, which do nothing. It finds both
// classes through their type information, as the Itanium C++ ABI lays it out,
// and changes nothing unless each step has exactly one match. The file on disk
// is not touched.
func tolerateClientErrors(library string, handle uintptr) error {
	const (
		className   = "19KillingErrorHandler\x00"
		destructors = 2 // The slots that come first in both tables.
		overloads   = 3 // Of the method exception.
	)
	names, tables, err := loadedSections(library, handle)
	if err != nil {
		return err
	}
	words := unsafe.Slice((*uintptr)(unsafe.Pointer(&tables[0])), len(tables)/int(unsafe.Sizeof(uintptr(0))))
	at := bytes.Index(names, []byte(className))
	if at < 0 {
		return errors.New("no class KillingErrorHandler")
	}
	// A type_info is a table pointer, the name and the base's type_info.
	name, err := only(words, uintptr(unsafe.Pointer(&names[at])))
	if err != nil {
		return fmt.Errorf("type information: %w", err)
	}
	// A virtual table is a zero, the type_info and the methods.
	class, classErr := only(words, 0, uintptr(unsafe.Pointer(&words[name-1])))
	base, baseErr := only(words, 0, words[name+1])
	if err := errors.Join(classErr, baseErr); err != nil {
		return fmt.Errorf("virtual table: %w", err)
	}
	methods := func(table int) []uintptr { return words[table+2+destructors:][:overloads] }

	first := unsafe.Pointer(&methods(class)[0])
	offset := int(uintptr(first)) % os.Getpagesize()
	pages := unsafe.Slice((*byte)(unsafe.Add(first, -offset)), offset+overloads*int(unsafe.Sizeof(uintptr(0))))
	if err := syscall.Mprotect(pages, syscall.PROT_READ|syscall.PROT_WRITE); err != nil {
		return err
	}
	copy(methods(class), methods(base))
	return nil
}

// only returns the index of the one place where words holds the pattern.
func only(words []uintptr, pattern ...uintptr) (int, error) {
	var found []int
	for i := range len(words) - len(pattern) {
		if words[i] == pattern[0] && slices.Equal(words[i:i+len(pattern)], pattern) {
			found = append(found, i)
		}
	}
	if len(found) != 1 {
		return 0, fmt.Errorf("%d matches", len(found))
	}
	return found[0], nil
}

// loadedSections returns the memory of a loaded library's constants: the plain
// ones, and those that hold addresses.
func loadedSections(library string, handle uintptr) (plain, relocated []byte, err error) {
	file, err := elf.Open(library)
	if err != nil {
		return nil, nil, err
	}
	defer file.Close()
	symbols, err := file.DynamicSymbols()
	if err != nil {
		return nil, nil, err
	}
	loaded, err := purego.Dlsym(handle, entryPoint)
	if err != nil {
		return nil, nil, err
	}
	entry := slices.IndexFunc(symbols, func(s elf.Symbol) bool { return s.Name == entryPoint })
	rodata, relro := file.Section(".rodata"), file.Section(".data.rel.ro")
	if entry < 0 || rodata == nil || relro == nil || relro.Size == 0 {
		return nil, nil, errors.New("unexpected layout")
	}
	memory := func(s *elf.Section) []byte {
		start := loaded - uintptr(symbols[entry].Value) + uintptr(s.Addr)
		return unsafe.Slice(*(**byte)(unsafe.Pointer(&start)), s.Size) // Not Go's memory, so it cannot move.
	}
	return memory(rodata), memory(relro), nil
}
