package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// Join is [Connect] for a graph of your own that runs beside needle and reads
// needle's topics. Config.Prefix is needle's prefix, and Config.Partitions can
// be left at zero. Join waits until needle has created the topics that the graph
// reads, and learns from them how they are partitioned.
//
// The graph never writes to needle's topics. Its outputs, state, dead letters,
// consumer groups and transactional ids are all named "PREFIX-NAME.…", so the
// name must stay the same from run to run. Processes that join under the same
// name share the work. The name may have letters, digits, "_" and "-".
//
// A new graph starts from the oldest records that Kafka still holds. needle
// does not wait for a joined graph that falls behind. [Cluster.OpenSource] and
// [Cluster.Forget] would change needle's input, so they return an error.
func Join(ctx context.Context, name string, graph *stream.Graph, cfg Config) (*Cluster, error) {
	if !validJoinName.MatchString(name) {
		return nil, fmt.Errorf(`%q cannot name a graph: want letters, digits, "_" and "-"`, name)
	}
	return connect(ctx, graph, cfg, cmp.Or(cfg.Prefix, defaultPrefix)+"-"+name)
}

var validJoinName = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

var errJoined = errors.New("a graph that has joined needle only reads needle's input: use needle's own commands to change it")

// joined reports whether the graph's inputs belong to needle, and not to the
// graph itself.
func (c *Cluster) joined() bool { return c.ownPrefix != c.cfg.Prefix }

// learnLayout works out from needle's topics how many partitions its stages
// have, and how many tasks write each of the graph's inputs. A missing topic is
// worth a retry, since needle may be about to start.
func (c *Cluster) learnLayout(existing kadm.TopicDetails) error {
	// Only a graph that has input of its own has a sources topic.
	if existing.Has(c.name(sourcesName)) {
		return permanent{fmt.Errorf("another needle has the topic prefix %s: join under another name", c.ownPrefix)}
	}
	updates := c.inputName(topics.Updates.Name)
	for _, topic := range append(c.topics(c.inputs()), updates) {
		if len(existing[topic].Partitions) == 0 {
			return fmt.Errorf("topic %s does not exist yet: start needle on these brokers, or check the topic prefix", topic)
		}
	}
	n := len(existing[updates].Partitions)
	if c.cfg.Partitions != 0 && c.cfg.Partitions != n {
		return permanent{fmt.Errorf("topic %s has %d partitions, but Config.Partitions is %d: %w", updates, n, c.cfg.Partitions, ErrWrongTopic)}
	}
	c.cfg.Partitions, c.inputWriters = n, map[*stream.Log]int{}
	for _, log := range c.inputs() {
		partitions, readers := len(existing[c.topic(log)].Partitions), log.Partitions(n)
		if partitions%readers != 0 {
			return permanent{fmt.Errorf("topic %s has %d partitions, so needle does not split it between %d tasks: read it through package topics", c.topic(log), partitions, readers)}
		}
		c.inputWriters[log] = partitions / readers
	}
	return nil
}
