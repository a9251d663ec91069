// Package auth decides who is calling, by token or client certificate, and
// whether their roles allow the call. One table serves gRPC and HTTP.
package auth

import (
	"context"
	"fmt"
	"slices"
	"strings"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

// Role is a set of methods.
type Role string

// The roles. An admin is also an operator, and an operator a viewer. A connector stands apart.
const (
	Viewer    Role = "viewer"
	Operator  Role = "operator"
	Admin     Role = "admin"
	Connector Role = "connector"

	// These two are needed by methods, and held by no user.
	anyUser Role = "any"
	public  Role = "public"
)

// MethodMetrics stands for the /metrics page in the table of methods.
const MethodMetrics = "/metrics"

// needs has the role for each method, or for a whole service. What is not here is refused.
var needs = map[string]Role{
	"/grpc.health.v1.Health/":                    public,
	"/grpc.reflection.v1.ServerReflection/":      anyUser,
	"/grpc.reflection.v1alpha.ServerReflection/": anyUser,

	MethodMetrics: Viewer,
	iwfv1.GatewayService_GetStatus_FullMethodName:          Viewer,
	iwfv1.MappingService_GetMapping_FullMethodName:         Viewer,
	iwfv1.MappingService_ListMappings_FullMethodName:       Viewer,
	iwfv1.MappingService_WatchMappings_FullMethodName:      Viewer,
	iwfv1.MappingService_ExportMappings_FullMethodName:     Viewer,
	iwfv1.MappingService_ListRanges_FullMethodName:         Viewer,
	iwfv1.LocationService_StreamPositions_FullMethodName:   Viewer,
	iwfv1.LocationService_ListSubscriptions_FullMethodName: Viewer,
	iwfv1.LocationService_GetRadioState_FullMethodName:     Viewer,

	iwfv1.LocationService_Locate_FullMethodName:             Operator,
	iwfv1.LocationService_CreateSubscription_FullMethodName: Operator,
	iwfv1.LocationService_CancelSubscription_FullMethodName: Operator,
	iwfv1.LocationService_ControlRadio_FullMethodName:       Operator,
	iwfv1.LocationService_ClearEmergency_FullMethodName:     Operator,
	iwfv1.LocationService_TraceMessages_FullMethodName:      Operator,

	iwfv1.MappingService_CreateMapping_FullMethodName:  Admin,
	iwfv1.MappingService_UpdateMapping_FullMethodName:  Admin,
	iwfv1.MappingService_DeleteMapping_FullMethodName:  Admin,
	iwfv1.MappingService_ImportMappings_FullMethodName: Admin,
	iwfv1.MappingService_CreateRange_FullMethodName:    Admin,
	iwfv1.MappingService_DeleteRange_FullMethodName:    Admin,
	iwfv1.GatewayService_Backup_FullMethodName:         Admin,
	iwfv1.GatewayService_Restore_FullMethodName:        Admin,

	"/iwf.v1.EmergencyService/ListEmergencies":      Viewer,
	"/iwf.v1.EmergencyService/WatchEmergencies":     Viewer,
	"/iwf.v1.EmergencyService/AcknowledgeEmergency": Operator,
	"/iwf.v1.EmergencyService/CloseEmergency":       Operator,
	"/iwf.v1.PolicyService/ExplainPolicy":           Admin,

	iwfv1.HistoryService_GetHistoryStatus_FullMethodName: Viewer,
	iwfv1.HistoryService_QueryHistory_FullMethodName:     Operator,
	iwfv1.HistoryService_ExportHistory_FullMethodName:    Operator,
	iwfv1.HistoryService_PlaceHold_FullMethodName:        Operator,
	iwfv1.HistoryService_ListHolds_FullMethodName:        Operator,
	iwfv1.HistoryService_ReleaseHold_FullMethodName:      Admin,
	iwfv1.HistoryService_EraseUser_FullMethodName:        Admin,

	iwfv1.GroupService_ListGroups_FullMethodName:   Viewer,
	iwfv1.GroupService_GetGroup_FullMethodName:     Viewer,
	iwfv1.GroupService_ExportGroups_FullMethodName: Viewer,
	iwfv1.GroupService_LocateGroup_FullMethodName:  Operator,
	iwfv1.GroupService_CreateGroup_FullMethodName:  Admin,
	iwfv1.GroupService_UpdateGroup_FullMethodName:  Admin,
	iwfv1.GroupService_DeleteGroup_FullMethodName:  Admin,
	iwfv1.GroupService_ImportGroups_FullMethodName: Admin,

	"/iwf.v1.LinkService/":   Connector,
	"/iwf.v1.TalkerService/": Connector,
}

func roleFor(method string) (role Role, listed bool) {
	role, listed = needs[method]
	if !listed {
		role, listed = needs[method[:strings.LastIndexByte(method, '/')+1]]
	}
	return role, listed
}

func (r Role) validate() error {
	if !slices.Contains([]Role{Viewer, Operator, Admin, Connector}, r) {
		return fmt.Errorf("%q is not viewer, operator, admin or connector", r)
	}
	return nil
}

func (r Role) includes(other Role) bool {
	return r == other || other == anyUser ||
		r == Admin && other == Operator ||
		(r == Admin || r == Operator) && other == Viewer
}

// Principal is a caller.
type Principal struct {
	// Name is the user's in the configuration, and their ID as a watcher.
	Name  string
	Roles []Role
	// Address is where the call came from.
	Address string
}

// Has reports whether one of p's roles is r, or includes it.
func (p Principal) Has(r Role) bool {
	return slices.ContainsFunc(p.Roles, func(held Role) bool { return held.includes(r) })
}

// May reports whether p may call a gRPC method, given by its full name, or MethodMetrics.
func (p Principal) May(method string) bool {
	role, listed := roleFor(method)
	return listed && (role == public || p.Has(role))
}

type principalKey struct{}

// NewContext returns a context for calls made by p.
func NewContext(ctx context.Context, p Principal) context.Context {
	return context.WithValue(ctx, principalKey{}, p)
}

// FromContext returns the caller, who has no name and no role if nobody was identified.
func FromContext(ctx context.Context) Principal {
	p, _ := ctx.Value(principalKey{}).(Principal)
	return p
}
