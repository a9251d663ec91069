// Package operator tests the built binary as an operator meets it: the command
// line, access control, reloads, the audit log and telemetry.
package operator
