//go:build !unix

package history

import (
	"errors"
	"os"
)

func lock(*os.File) error { return errors.ErrUnsupported }
