// Package lms tests the built binary from outside: sipp is the LMS, Redis is
// the store, and a pseudo-terminal is the radio's PEI port.
package lms
