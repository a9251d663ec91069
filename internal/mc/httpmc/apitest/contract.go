// Package apitest is a TS 24.283 peer for tests. It holds all that passes it to api/lms/openapi.yaml.
package apitest

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// Contract returns the OpenAPI file, which it has validated.
var Contract = sync.OnceValues(func() (*openapi3.T, error) {
	loader := openapi3.NewLoader()
	doc, err := loader.LoadFromFile(filepath.Join(testenv.Root(), "api", "lms", "openapi.yaml"))
	if err != nil {
		return nil, err
	}
	return doc, doc.Validate(loader.Context)
})

var variable = regexp.MustCompile(`\{\w+\}`)

// operationOf returns nil for what the file does not have. Any path below /callback is a locationNotificationUri.
func operationOf(doc *openapi3.T, method, path string) *openapi3.Operation {
	if strings.HasPrefix(path, "/callback") {
		path = "/iwf/v1/peer/notifications"
	}
	for pattern, item := range doc.Paths.Map() {
		if regexp.MustCompile(variable.ReplaceAllString(pattern, "[^/]+") + "$").MatchString(path) {
			return item.GetOperation(method)
		}
	}
	return nil
}

// Holds says why a body is not of a schema.
func Holds(schema *openapi3.Schema, body []byte) error {
	var value any
	if err := json.Unmarshal(body, &value); err != nil {
		return fmt.Errorf("%w: %s", err, body)
	}
	if err := schema.VisitJSON(value, openapi3.EnableFormatValidation()); err != nil {
		return fmt.Errorf("%.300s: %s", err.Error(), body)
	}
	return nil
}

func holdsContent(content openapi3.Content, header http.Header, body []byte) error {
	media := content[header.Get("Content-Type")]
	switch {
	case len(content) == 0 && len(body) == 0:
		return nil
	case media == nil:
		return fmt.Errorf("no such content: %q: %s", header.Get("Content-Type"), body)
	}
	return Holds(media.Schema.Value, body)
}

// CheckRequest says why the file does not allow a request.
func CheckRequest(method, path string, header http.Header, body []byte) error {
	doc, err := Contract()
	if err != nil {
		return err
	}
	switch op := operationOf(doc, method, path); {
	case op == nil:
		return errors.New("no such operation")
	case op.RequestBody == nil:
		return holdsContent(nil, header, body)
	default:
		return holdsContent(op.RequestBody.Value.Content, header, body)
	}
}

// CheckResponse says why the file does not allow a response. Only a refusal may answer an operation that it lacks.
func CheckResponse(method, path string, status int, header http.Header, body []byte) error {
	doc, err := Contract()
	if err != nil {
		return err
	}
	response := doc.Components.Responses["Problem"]
	if op := operationOf(doc, method, path); status < http.StatusBadRequest {
		if op == nil || op.Responses.Status(status) == nil {
			return fmt.Errorf("no such response: %d", status)
		}
		response = op.Responses.Status(status)
	}
	for name, h := range response.Value.Headers {
		if h.Value.Required && header.Get(name) == "" {
			return fmt.Errorf("%s is missing", name)
		}
	}
	return holdsContent(response.Value.Content, header, body)
}
