package console

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"path"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
)

// The limits on a request's body. A million mappings in UTF-16 are about 150 MiB.
const (
	maxMessage     = 1 << 20
	maxFile        = mapcsv.MaxSize
	messageTimeout = 30 * time.Second
	fileTimeout    = 10 * time.Minute
)

var asJSON = protojson.MarshalOptions{EmitDefaultValues: true}

// A route serves one method of the admin API, and needs that method's role.
type route struct {
	method string
	// serve returns an error only if it has written nothing.
	serve func(http.ResponseWriter, *http.Request) error
}

func (r route) name() string { return path.Base(r.method) }

// routes has the methods that the pages use, and no others.
func (c *console) routes() []route {
	return append(c.groupRoutes(), []route{
		{iwfv1.GatewayService_GetStatus_FullMethodName, unary(c.API.GetStatus)},
		{iwfv1.MappingService_CreateMapping_FullMethodName, unary(c.API.CreateMapping)},
		{iwfv1.MappingService_GetMapping_FullMethodName, unary(c.API.GetMapping)},
		{iwfv1.MappingService_UpdateMapping_FullMethodName, unary(c.API.UpdateMapping)},
		{iwfv1.MappingService_DeleteMapping_FullMethodName, unary(c.API.DeleteMapping)},
		{iwfv1.MappingService_ListMappings_FullMethodName, unary(c.API.ListMappings)},
		{iwfv1.MappingService_ImportMappings_FullMethodName, c.importCSV},
		{iwfv1.MappingService_ExportMappings_FullMethodName, c.exportCSV},
		{iwfv1.MappingService_CreateRange_FullMethodName, unary(c.API.CreateRange)},
		{iwfv1.MappingService_ListRanges_FullMethodName, unary(c.API.ListRanges)},
		{iwfv1.MappingService_DeleteRange_FullMethodName, unary(c.API.DeleteRange)},
		{iwfv1.LocationService_Locate_FullMethodName, unary(c.API.Locate)},
		{iwfv1.LocationService_StreamPositions_FullMethodName, c.streamPositions},
		{iwfv1.LocationService_ListSubscriptions_FullMethodName, unary(c.API.ListSubscriptions)},
		{iwfv1.LocationService_CreateSubscription_FullMethodName, unary(c.API.CreateSubscription)},
		{iwfv1.LocationService_CancelSubscription_FullMethodName, unary(c.API.CancelSubscription)},
		{iwfv1.LocationService_GetRadioState_FullMethodName, unary(c.API.GetRadioState)},
		{iwfv1.LocationService_ClearEmergency_FullMethodName, unary(c.API.ClearEmergency)},
		{iwfv1.LocationService_TraceMessages_FullMethodName, c.traceMessages},
		{iwfv1.HistoryService_QueryHistory_FullMethodName, unary(c.API.QueryHistory)},
		{iwfv1.HistoryService_ExportHistory_FullMethodName, c.exportHistory},
		{iwfv1.EmergencyService_AcknowledgeEmergency_FullMethodName, unary(c.API.AcknowledgeEmergency)},
		{iwfv1.EmergencyService_CloseEmergency_FullMethodName, unary(c.API.CloseEmergency)},
	}...)
}

func (c *console) guarded(route route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, err := c.Guard.AuthorizeHTTP(r, route.method)
		if err == nil {
			err = route.serve(w, r.WithContext(ctx))
		}
		if err == nil {
			return
		}
		if code := status.Code(err); (code == codes.Internal || code == codes.Unknown) && r.Context().Err() == nil {
			c.Log.ErrorContext(r.Context(), "console request failed", "method", route.name(), "error", err)
		}
		writeError(w, err)
	}
}

func unary[Request any, In interface {
	*Request
	proto.Message
}, Out proto.Message](call func(context.Context, In) (Out, error)) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		in := In(new(Request))
		if err := readMessage(w, r, in); err != nil {
			return err
		}
		out, err := call(r.Context(), in)
		if err != nil {
			return err
		}
		body, err := asJSON.Marshal(out)
		if err == nil {
			writeJSON(w, http.StatusOK, json.RawMessage(body))
		}
		return err
	}
}

func readMessage(w http.ResponseWriter, r *http.Request, into proto.Message) error {
	body, err := readBody(w, r, maxMessage, messageTimeout)
	if err != nil {
		return err
	}
	if err := protojson.Unmarshal(body, into); err != nil {
		return status.Errorf(codes.InvalidArgument, "the request cannot be read: %v", err)
	}
	return nil
}

func readBody(w http.ResponseWriter, r *http.Request, limit int64, timeout time.Duration) ([]byte, error) {
	// A connection that has no deadlines is read without one.
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(timeout))
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if tooLong := (*http.MaxBytesError)(nil); errors.As(err, &tooLong) {
		return nil, status.Errorf(codes.InvalidArgument, "the request is over the limit of %d MiB", limit>>20)
	} else if err != nil {
		return nil, status.Errorf(codes.InvalidArgument, "the request did not arrive whole: %v", err)
	}
	_ = control.SetReadDeadline(time.Time{})
	return body, nil
}

// failure is a gRPC status as the pages get it.
type failure struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	// Field is the path of the request's field at fault.
	Field string `json:"field,omitempty"`
}

func failureOf(err error) *failure {
	s := status.Convert(err)
	f := &failure{Code: s.Code().String(), Message: s.Message()}
	for _, detail := range s.Details() {
		if bad, ok := detail.(*errdetails.BadRequest); ok && len(bad.GetFieldViolations()) > 0 {
			f.Field = bad.GetFieldViolations()[0].GetField()
		}
	}
	return f
}

var httpStatus = map[codes.Code]int{
	codes.InvalidArgument:    http.StatusBadRequest,
	codes.FailedPrecondition: http.StatusBadRequest,
	codes.OutOfRange:         http.StatusBadRequest,
	codes.Unauthenticated:    http.StatusUnauthorized,
	codes.PermissionDenied:   http.StatusForbidden,
	codes.NotFound:           http.StatusNotFound,
	codes.AlreadyExists:      http.StatusConflict,
	codes.Aborted:            http.StatusConflict,
	codes.ResourceExhausted:  http.StatusTooManyRequests,
	codes.Unimplemented:      http.StatusNotImplemented,
	codes.Unavailable:        http.StatusServiceUnavailable,
	codes.DeadlineExceeded:   http.StatusGatewayTimeout,
}

func writeError(w http.ResponseWriter, err error) {
	code, known := httpStatus[status.Code(err)]
	if !known {
		code = http.StatusInternalServerError
	}
	if code == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	writeJSON(w, code, failureOf(err))
}

func writeJSON[T any](w http.ResponseWriter, code int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	// This fails only when the browser has gone.
	_ = json.NewEncoder(w).Encode(body)
}
