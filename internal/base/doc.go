// Package base holds no code. The packages below it are small building blocks,
// such as data structures, encodings and safe file writes, each named for its one
// job.
//
// A package belongs here if several parts of needle use it and it knows nothing
// about BGP.
package base
