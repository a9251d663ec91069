// Package feeds tests the built binary's feeds, against a real MQTT broker.
package feeds
