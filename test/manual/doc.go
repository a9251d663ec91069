// Package manual follows the README with the built binary, and checks the manual's links.
package manual
