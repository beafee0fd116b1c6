// Package probe holds no code. The packages below it measure the data plane and
// act on what they find: icmp sends pings and traceroutes, agent runs them from a
// remote host, agentrpc lets the service order single probes from an agent,
// lifeguard locates a silent failure, and repair routes around it.
//
// Code belongs here if it sends probes or announces routes. The rest of needle
// only observes the network.
package probe
