// Package model runs the core, the radio drivers and the air router against
// simulated radios in simulated time, so that hours of faults take milliseconds.
//
//	go test ./test/model -run Converges -seeds 2000           more random histories
//	go test ./test/model -run Converges/seed=7$ -seeds 8 -v   one of them, with its messages
//	go test ./test/model -run NONE -bench AirTime             SDS for 1,000 radios over an hour
package model
