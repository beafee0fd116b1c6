package agentrpc

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/probe/icmp"
	"github.com/needle-bgp/needle/internal/probe/lifeguard"
)

type client struct {
	agents map[string]*remote
	wallet wallet
}

// NewClient reads the agents' tokens and certificates, and contacts none of them.
// Agents probe a hop only if this same client has had it measured on a path.
func NewClient(agents []Endpoint) (lifeguard.Probes, error) {
	c := &client{agents: map[string]*remote{}, wallet: wallet{hops: map[netip.Addr][]voucher{}}}
	for _, e := range agents {
		if c.agents[e.Name] != nil {
			return nil, fmt.Errorf("agent %s is listed twice", e.Name)
		}
		r, err := newRemote(e)
		if err != nil {
			return nil, fmt.Errorf("agent %s: %w", e.Name, err)
		}
		c.agents[e.Name] = r
	}
	return c, nil
}

func (c *client) Ping(ctx context.Context, p lifeguard.Probe) (bool, error) {
	r, err := c.send(ctx, p, order{})
	return r.Kind == icmp.Echoed, err
}

func (c *client) RecordRoute(ctx context.Context, p lifeguard.Probe) ([]netip.Addr, error) {
	r, err := c.send(ctx, p, order{RecordRoute: true})
	return r.Back, err
}

func (c *client) Traceroute(ctx context.Context, p lifeguard.Probe) (route lifeguard.Route, _ error) {
	sender, err := c.agent(p.From)
	if err != nil {
		return route, err
	}
	limits, err := sender.call(ctx, limitsPath, order{})
	if err != nil {
		return route, err
	}
	cfg := icmp.DefaultConfig()
	cfg.Attempts, cfg.MaxHops, cfg.Gap = limits.Attempts, limits.MaxHops, limits.Gap
	if err := cfg.Validate(); err != nil {
		return route, fmt.Errorf("agent %s: %w", p.From, err)
	}
	answers, err := cfg.Trace(func(ttl uint8) (icmp.Answer, error) {
		route.Packets++
		r, err := c.send(ctx, p, order{TTL: ttl})
		return icmp.Answer{Kind: r.Kind, From: r.From}, err
	})
	for _, a := range answers {
		route.Hops, route.Reached = append(route.Hops, a.From), a.Kind == icmp.Echoed
	}
	return route, err
}

// send has one packet sent, and returns its answer from whichever agent gets it.
func (c *client) send(ctx context.Context, p lifeguard.Probe, o order) (r result, _ error) {
	sender, err := c.agent(p.From)
	if err != nil {
		return r, err
	}
	o.To, o.Sentinel = p.To.Unmap(), p.Sentinel
	o.Vouchers = c.wallet.show(o.To)
	if p.As == "" || p.As == p.From {
		if sender.Address.Is4() == o.To.Is4() {
			o.Source = sender.Address
		}
		r, err = sender.call(ctx, sendPath, o)
	} else {
		r, err = c.sendAs(ctx, sender, p.As, o)
	}
	c.wallet.keep(r.Vouchers)
	return r, err
}

func (c *client) sendAs(ctx context.Context, sender *remote, name string, o order) (result, error) {
	receiver, err := c.agent(name)
	switch {
	case err != nil:
		return result{}, err
	case o.Sentinel:
		return result{}, fmt.Errorf("a probe cannot be from both the sentinel and agent %s", name)
	case !receiver.Address.IsValid() || receiver.Address.Is4() != o.To.Is4():
		return result{}, fmt.Errorf("agent %s has no address of the same family as %v", name, o.To)
	}
	o.Source = receiver.Address
	expected, err := receiver.call(ctx, expectPath, order{To: o.To, Source: o.Source})
	if err != nil {
		return result{}, err
	}
	o.Ticket = expected.Ticket
	if _, err := sender.call(ctx, sendPath, o); err != nil {
		return result{}, err
	}
	return receiver.call(ctx, collectPath, order{Ticket: o.Ticket})
}

func (c *client) agent(name string) (*remote, error) {
	if r := c.agents[name]; r != nil {
		return r, nil
	}
	return nil, fmt.Errorf("no agent is called %q", name)
}

// remote speaks to one agent and to no other host: it uses no proxy, and follows no
// redirect.
type remote struct {
	Endpoint
	token confval.Secret
	http  *http.Client
}

func newRemote(e Endpoint) (*remote, error) {
	if err := e.Validate(); err != nil {
		return nil, err
	}
	token, err := confval.LookUpToken(e.TokenEnv, e.TokenFile)
	if err != nil {
		return nil, err
	}
	secure, err := confval.Certificates{CA: e.CA}.Client()
	if err != nil {
		return nil, err
	}
	return &remote{e, token, &http.Client{
		Timeout: orderTimeout,
		Transport: &http.Transport{
			DialContext:     (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
			TLSClientConfig: secure, IdleConnTimeout: idleTimeout / 2, MaxIdleConnsPerHost: 32,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

func (r *remote) call(ctx context.Context, path string, o order) (result, error) {
	var res result
	body, err := json.Marshal(o)
	if err == nil {
		body, err = r.post(ctx, path, body)
	}
	if err == nil {
		err = json.Unmarshal(body, &res)
	}
	if err != nil {
		return result{}, fmt.Errorf("agent %s: %w", r.Name, err)
	}
	return res, nil
}

func (r *remote) post(ctx context.Context, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, strings.TrimRight(r.URL, "/")+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+r.token.Reveal())
	request.Header.Set("Content-Type", "application/json")
	response, err := r.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(io.LimitReader(response.Body, maxMessageSize))
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %.200s", response.Status, bytes.TrimSpace(body))
	}
	return body, err
}
