package service

import (
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/input/feed/probefeed"
)

func TestPlanReadsProbeTokens(t *testing.T) {
	cfg := config.Default()
	cfg.Probes = probefeed.Config{Listen: "127.0.0.1:9180", Agents: []probefeed.Agent{{Name: "oslo", TokenEnv: "OSLO_TOKEN"}}}
	t.Setenv("OSLO_TOKEN", "short")
	if _, err := Plan(cfg); err == nil || !strings.Contains(err.Error(), "probes: agent oslo: token") {
		t.Errorf("got %v, want a refusal of the token", err)
	}
	t.Setenv("OSLO_TOKEN", strings.Repeat("long", 4))
	if _, err := Plan(cfg); err != nil {
		t.Error(err)
	}
}
