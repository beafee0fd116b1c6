package download

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"time"

	"github.com/needle-bgp/needle/internal/base/wait"
)

const attempts = 4

// client makes requests that cannot hang.
type client struct {
	// patience is how long a server may be silent, and pause is the wait before
	// the second attempt.
	patience, pause time.Duration
}

// final marks a failure that another attempt would only repeat.
type final struct{ error }

func (f final) Unwrap() error { return f.error }

var (
	errNotFound = errors.New("the server answered 404 Not Found")
	errRange    = errors.New("the server did not resume where the download had stopped")
)

func (c client) retry(ctx context.Context, try func() error) error {
	for n := 0; ; n++ {
		err := try()
		if _, hopeless := errors.AsType[final](err); err == nil || hopeless || n == attempts-1 {
			return err
		}
		if err := wait.For(ctx, c.pause<<n); err != nil {
			return err
		}
	}
}

// get returns a response with the status 200 or 206.
func (c client) get(ctx context.Context, address *url.URL, header http.Header) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	stalled := time.AfterFunc(c.patience, func() { cancel(fmt.Errorf("the server sent nothing for %v", c.patience)) })
	release := func() { stalled.Stop(); cancel(nil) }

	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		release()
		return nil, final{err}
	}
	maps.Copy(request.Header, header)
	request.Header.Set("User-Agent", "needle")
	request.Header.Set("Accept-Encoding", "identity") // Offsets must count the file's own bytes.
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		release()
		return nil, errors.Unwrap(err) // The caller names the address.
	}
	response.Body = &watchedBody{response.Body, func() { stalled.Reset(c.patience) }, release}
	if err := refusal(response.StatusCode); err != nil {
		_ = response.Body.Close()
		return nil, err
	}
	return response, nil
}

func refusal(status int) error {
	switch status {
	case http.StatusOK, http.StatusPartialContent:
		return nil
	case http.StatusNotFound:
		return final{errNotFound}
	case http.StatusRequestedRangeNotSatisfiable:
		return errRange
	}
	err := fmt.Errorf("the server answered %d %s", status, http.StatusText(status))
	if status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout {
		return err
	}
	return final{err}
}

type watchedBody struct {
	body           io.ReadCloser
	alive, release func()
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.alive()
	return b.body.Read(p)
}

func (b *watchedBody) Close() error {
	defer b.release()
	return b.body.Close()
}
