package telemetry

import (
	"io"
	"log/slog"
	"os"
	"sync"
)

// auditWriter falls back on standard error, so that a full disk loses no line and stops no emergency.
type auditWriter struct {
	stderr io.Writer
	log    *slog.Logger

	mu      sync.Mutex
	file    *os.File
	failing bool
	// midLine is set while the file ends in part of a line, which must not spoil the next.
	midLine bool
}

func (w *auditWriter) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.file == nil {
		return w.stderr.Write(line)
	}
	err := w.appendWhole(line)
	switch {
	case err != nil && !w.failing:
		w.log.Error("the audit file cannot be written: its lines follow here", "error", err)
	case err == nil && w.failing:
		w.log.Info("the audit file is written again")
	}
	w.failing = err != nil
	if w.failing {
		return w.stderr.Write(line)
	}
	return len(line), nil
}

// appendWhole adds a line to the file, and takes back the part that a full disk accepted.
func (w *auditWriter) appendWhole(line []byte) error {
	if w.midLine {
		line = append([]byte("\n"), line...)
	}
	n, err := w.file.Write(line)
	if err == nil {
		w.midLine = false
	} else if n > 0 {
		// A pipe, or a file that may only be appended to, cannot be cut.
		cutErr := cutEnd(w.file, n)
		w.midLine = w.midLine || cutErr != nil
	}
	return err
}

func cutEnd(file *os.File, n int) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return file.Truncate(info.Size() - int64(n))
}

// use changes to another file, or to standard error for nil.
func (w *auditWriter) use(file *os.File) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	old := w.file
	w.file, w.midLine = file, file != nil && endsMidLine(file)
	if old == nil {
		return nil
	}
	return old.Close()
}

// endsMidLine is true of a file that a power cut has left with part of a line, if it may be read.
func endsMidLine(file *os.File) bool {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return false
	}
	readable, err := os.Open(file.Name())
	if err != nil {
		return false
	}
	defer readable.Close()
	last := make([]byte, 1)
	_, err = readable.ReadAt(last, info.Size()-1)
	return err == nil && last[0] != '\n'
}
