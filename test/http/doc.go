// Package http runs the built gateway with a peer in mode http.
package http
