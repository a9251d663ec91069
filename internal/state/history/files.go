package history

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
)

// unfinished ends the name of a file that is not whole yet.
const unfinished = ".unfinished"

// replaceFile has a file appear whole and on the disk, or not at all.
func replaceFile(path string, write func(io.Writer) error) error {
	f, err := os.OpenFile(path+unfinished, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err = errors.Join(write(f), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name()) // or the next start does
		return err
	}
	return syncFolderOf(path)
}

// syncFolderOf makes a file's new name, or its removal, outlast a power cut.
func syncFolderOf(path string) error {
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// growingFile is frames, to which more are added.
type growingFile struct {
	path string
	// size is where the last whole frame ends.
	size   int64
	buffer []byte
}

// read gives each the frames' contents, up to the first that is not whole.
func (g *growingFile) read(each func(contents []byte) error) error {
	data, err := os.ReadFile(g.path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	for contents, rest, damage := cutFrame(data); damage == nil; contents, rest, damage = cutFrame(data) {
		if err := each(contents); err != nil {
			return fmt.Errorf("%s %w", g.path, err)
		}
		g.size, data = g.size+int64(len(data)-len(rest)), rest
	}
	return err
}

// add returns once a frame is on the disk. It goes in place of whatever a failure or a crash left there.
// The file is opened each time, so that one that was removed is a failure and no silent loss.
func (g *growingFile) add(fill func([]byte) []byte) error {
	mode := os.O_WRONLY
	if g.size == 0 {
		mode |= os.O_CREATE
	}
	f, err := os.OpenFile(g.path, mode, 0o600)
	if err != nil {
		return err
	}
	g.buffer = appendFrame(g.buffer[:0], fill)
	err = f.Truncate(g.size)
	if err == nil {
		_, err = f.WriteAt(g.buffer, g.size)
	}
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil && g.size == 0 {
		err = syncFolderOf(g.path)
	}
	if err == nil {
		g.size += int64(len(g.buffer))
	}
	return err
}

// readAt reads part of a file into a buffer that it may replace. A file that is too short is damaged.
func readAt(f *os.File, buffer []byte, from, to int64) ([]byte, error) {
	if from < 0 || to < from {
		return nil, errDamaged
	}
	buffer = slices.Grow(buffer[:0], int(to-from))[:to-from]
	_, err := f.ReadAt(buffer, from)
	if errors.Is(err, io.EOF) {
		err = errDamaged
	}
	return buffer, err
}
