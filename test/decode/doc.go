// Package decode gives captured messages to the built binary's iwf decode.
package decode
