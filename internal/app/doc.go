// Package app holds no code. The packages below it assemble needle from its parts:
// config reads the settings, pipeline joins the processors into a graph, batch
// runs that graph over finite input, service runs it on live feeds, and ops serves
// metrics and health checks.
//
// Code belongs here if it chooses and connects other packages. An analysis of
// routes belongs in processors, and flags and help texts in cmd/needle.
package app
