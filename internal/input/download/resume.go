package download

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
)

// partial is an unfinished download. Its files are hidden, so that a folder of
// the cache can be given to needle as an input.
type partial struct {
	// data holds the bytes so far, and version the ETag or date that they had.
	data, version string
}

func partialOf(path string) partial {
	return partial{beside(path, partSuffix), beside(path, ".version")}
}

// download puts a file in the cache, whole or not at all. It writes a copy of
// what arrives to meter.
func (c client) download(ctx context.Context, f file, meter io.Writer) error {
	if err := os.MkdirAll(filepath.Dir(f.path), 0o755); err != nil {
		return err
	}
	p := partialOf(f.path)
	err := c.retry(ctx, func() error {
		err := c.extend(ctx, f, p, meter)
		if errors.Is(err, errRange) {
			p.discard()
		}
		return err
	})
	if err != nil {
		return err
	}
	defer p.discard()
	if err := checkCompressed(p.data); err != nil {
		return err
	}
	if err := writeReceipt(f.path, p.data); err != nil {
		return err
	}
	return os.Rename(p.data, f.path)
}

func (c client) extend(ctx context.Context, f file, p partial, meter io.Writer) error {
	header := http.Header{}
	var offset int64
	if info, err := os.Stat(p.data); err == nil && info.Size() > 0 {
		offset = info.Size()
		header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
		if version, _ := os.ReadFile(p.version); len(version) > 0 {
			header.Set("If-Range", string(version))
		}
	}
	response, err := c.get(ctx, f.url, header)
	if err != nil {
		return err
	}
	defer response.Body.Close()

	if response.StatusCode == http.StatusOK {
		// The server does not resume, or the file has been replaced.
		p.discard()
		if err := os.WriteFile(p.version, []byte(versionOf(response.Header)), 0o644); err != nil {
			return final{err}
		}
	} else if !strings.HasPrefix(response.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", offset)) {
		return errRange
	}
	out, err := os.OpenFile(p.data, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return final{err}
	}
	_, err = io.Copy(io.MultiWriter(out, meter), response.Body)
	return cmp.Or(err, out.Sync(), out.Close())
}

// versionOf returns a value for If-Range, which takes no weak ETag.
func versionOf(h http.Header) string {
	if tag := h.Get("ETag"); strings.HasPrefix(tag, `"`) {
		return tag
	}
	return h.Get("Last-Modified")
}

func (p partial) discard() {
	_ = os.Remove(p.data)
	_ = os.Remove(p.version)
}

// checkCompressed keeps out of the cache the error pages that proxies send
// with the status 200.
func checkCompressed(path string) error {
	in, err := os.Open(path)
	if err != nil {
		return err
	}
	defer in.Close()
	head, err := io.ReadAll(io.LimitReader(in, 3))
	if err == nil && !bytes.HasPrefix(head, []byte("\x1f\x8b")) && string(head) != "BZh" {
		return errors.New("the server sent something that is neither gzip nor bzip2, perhaps an error page")
	}
	return err
}
