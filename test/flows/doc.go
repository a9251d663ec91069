// Package flows has black-box tests of every IWF-4 procedure, in both directions.
// Each runs the built binary between a simulated TETRA network and a simulated LMS.
package flows
