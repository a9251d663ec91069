// Package deploy holds the files in deploy/ to the built binary: it runs each
// configuration, and looks up the alerts' and the dashboard's metrics in a real scrape.
package deploy
