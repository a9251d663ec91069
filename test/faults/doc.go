// Package faults runs the built binary while its surroundings fail: processes are
// killed and frozen, Redis fails over, and the LMS and the bearers are cut off.
package faults
