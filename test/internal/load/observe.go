package load

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
)

// Metrics is a page of /metrics.
type Metrics string

// Sum adds the samples of a metric that have all these labels, each written as name="value".
func (m Metrics) Sum(name string, labels ...string) (sum float64) {
	for line := range strings.Lines(string(m)) {
		rest, ok := strings.CutPrefix(line, name)
		ok = ok && (strings.HasPrefix(rest, "{") || strings.HasPrefix(rest, " "))
		for _, label := range labels {
			ok = ok && strings.Contains(rest, label)
		}
		if ok {
			value, _ := strconv.ParseFloat(strings.TrimSpace(rest[strings.LastIndexByte(rest, ' '):]), 64)
			sum += value
		}
	}
	return sum
}

// Scrape reads the metrics of the gateway at an HTTP address.
func Scrape(address string) (Metrics, error) {
	response, err := (&http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + address + "/metrics")
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	return Metrics(page), err
}

// ResetPeak has PeakResident count from now, and returns what is resident.
func ResetPeak(pid int) (int, error) {
	if err := os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", pid), []byte("5"), 0); err != nil {
		return 0, err
	}
	return PeakResident(pid)
}

// PeakResident returns the most octets that a process has had resident. It needs Linux.
func PeakResident(pid int) (int, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kB int
	_, err = fmt.Sscan(rest, &kB)
	return kB << 10, err
}
