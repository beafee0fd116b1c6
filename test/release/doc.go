// Package release holds today's code to what each release promised: that its
// interfaces keep working, and that what users stored with it opens whole.
//
// Each folder of testdata is one release's set, named after its commit. That
// release's own binary wrote it, from simulated input.
//
//	*.txt          commands and flags, settings, columns, routes, metrics, topics and state names
//	api.gob.zst    the exported Go API, as export data for apidiff
//	store.gob.zst  every ClickHouse table and view, with a sample of rows
//	live/          a checkpoint with an open alert, and an outbox that has yet to announce it
//	kafka/         every topic's frames and state in the middle of a hijack, and the input
//	isp.gob.zst    the state of a whole ISP in the middle of an interception
//	seismograph/   a profile, and counters to score against it
//	repair/        an atlas, and an audit that ends with a poison in force
//	probe/         a probing agent's buffer
//
// Additions pass, and removals fail. The tests assert on what a user sees, such
// as an alert that keeps its id and is resolved, so a format may change if a
// migration reads the old one. Restoring passes over names that it does not know,
// so the tests also require that every released stage, state and timer is still
// declared. To retire one, keep declaring it and move its contents over.
//
// The cache of downloaded archives is not in a set. Kafka here is franz-go's
// broker in the test's process, and a metric is in a set only if the run made it
// appear.
//
// After a release, add its set and commit it:
//
//	make release-set COMMIT=...
//
// That takes a few minutes, and needs root for the probing agent. First add any
// new page of the console to consolePaths. Never edit or rewrite a saved set to
// make a test pass.
package release
