// Package overload offers the built binary ten times what it can serve, from each side.
package overload
