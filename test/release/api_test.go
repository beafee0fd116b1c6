package release

import (
	"bytes"
	"go/token"
	"go/types"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/gcexportdata"
	"golang.org/x/tools/go/packages"

	"github.com/needle-bgp/needle/internal/testenv"
)

const module = "github.com/needle-bgp/needle/"

// loadPackages returns packages of the module in dir, with their types.
func loadPackages(t *testing.T, dir string, paths []string) []*packages.Package {
	t.Helper()
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes}, paths...)
	must(t, err)
	return loaded
}

// writeAPI saves each package that another module can import, but for the tests'
// own.
func writeAPI(t *testing.T, s set, _ needle) {
	all, err := packages.Load(&packages.Config{Dir: *source, Mode: packages.NeedName}, "./...")
	must(t, err)
	var public []string
	for _, p := range all {
		if p.Name != "main" && !strings.Contains(p.PkgPath+"/", "/internal/") && !strings.HasPrefix(p.PkgPath, module+"test/") {
			public = append(public, p.PkgPath)
		}
	}
	exports := map[string][]byte{}
	for _, p := range loadPackages(t, *source, public) {
		if len(p.Errors) > 0 {
			t.Fatal(p.Errors)
		}
		var data bytes.Buffer
		// An empty set of files leaves the paths of this machine out.
		must(t, gcexportdata.Write(&data, token.NewFileSet(), p.Types))
		exports[p.PkgPath] = data.Bytes()
	}
	writeGob(s, "api", exports)
}

func TestGoAPI(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) {
		exports := readGob[map[string][]byte](s, "api")
		for _, p := range loadPackages(t, testenv.Root(t), slices.Sorted(maps.Keys(exports))) {
			if len(p.Errors) > 0 {
				t.Errorf("package %s was released, and does not load: %v", p.ID, p.Errors)
				continue
			}
			// The go command reads the sources, so go test would not see them change.
			_, err := os.ReadDir(filepath.Join(testenv.Root(t), strings.TrimPrefix(p.PkgPath, module)))
			must(t, err)
			released, err := gcexportdata.Read(bytes.NewReader(exports[p.PkgPath]), token.NewFileSet(), map[string]*types.Package{}, p.PkgPath)
			must(t, err)
			for _, change := range apidiff.Changes(released, p.Types).Changes {
				if !change.Compatible && !onlyRenamesInternalTypes(change.Message) {
					t.Errorf("the released API of %s is broken: %s", p.PkgPath, change.Message)
				}
			}
		}
	})
}

var (
	changedType  = regexp.MustCompile(`: changed from (.+) to (.+)$`)
	internalType = regexp.MustCompile(regexp.QuoteMeta(module) + `(\w+/)*internal/[\w/]+\.\w+`)
)

// onlyRenamesInternalTypes reports whether a change is no more than a new name
// or folder for internal types, which no other module can refer to.
func onlyRenamesInternalTypes(message string) bool {
	sides := changedType.FindStringSubmatch(message)
	return sides != nil && sides[1] != sides[2] &&
		internalType.ReplaceAllString(sides[1], "internal") == internalType.ReplaceAllString(sides[2], "internal")
}
