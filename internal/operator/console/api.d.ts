// The messages of api/iwf/v1 as the pages get them, in protobuf's JSON form.
// Times are RFC 3339, durations such as "30s", and 64-bit counters are strings.

declare const topojson: typeof import("topojson-client");
declare const pmtiles: typeof import("pmtiles");
declare const protomapsL: Omit<typeof import("protomaps-leaflet"), "leafletLayer"> & {
  /** Its own declaration wants the class of an older pmtiles, and does not say that it gives a layer. */
  leafletLayer(options: Omit<import("protomaps-leaflet").LeafletLayerOptions, "url"> & { url: import("pmtiles").PMTiles }): L.GridLayer;
};

interface Mapping {
  mcId: string; issi: number; home: string; profile: string; name: string;
  talker: string; address: string; etag: string; fromRange: boolean; mcdataId: string; mcvideoId: string;
}
interface RangeRule { firstIssi: number; lastIssi: number; template: string; mcdataTemplate: string; mcvideoTemplate: string; home: string; profile: string; talker: string }
interface Point { latitude: number; longitude: number }
interface Fix extends Partial<Point> {
  uncertaintyM?: number; altitudeM?: number; speedKmh?: number; headingDeg?: number;
  fixTime?: string; timeExact: boolean; receiveTime?: string; reason: string; cause: string; cached: boolean; doubtful: boolean;
}
interface StatusMessage { value: number; time: string }
interface Sighting {
  mcId: string; issi: number; name: string; home: string; location?: Fix;
  cause: string; emergency: boolean; stale: boolean; gone: boolean; lastStatus?: StatusMessage;
}
interface Area { corners: Point[]; center?: Point; radiusM: number; startDeg: number; sweepDeg: number }
interface Criterion { id: string; kind: string; value: number; area?: Area; inEmergency: boolean }
interface Watcher { sink: string; id: string }
interface Subscription {
  mcId: string; watcher: Watcher; criteria: Criterion[]; minInterval?: string; expireTime?: string; paused: boolean;
}
interface Trigger { kind: string; value: number; center?: Point }
interface RadioState {
  mapping: Mapping; subscriptions: Subscription[]; plan: Trigger[]; confirmed: Trigger[]; refused: Trigger[]; foreign: Trigger[];
  pollInterval?: string; absent: boolean; emergency: boolean; disabled: boolean; lastReport?: Fix;
  pending: boolean; backlog: number; restriction?: object; cause: string; via: string; lastError: string; lastErrorTime?: string;
  triggersSilent: boolean; unreadable: number; lastStatus?: StatusMessage; registrations: Registration[];
  trackingOffTime?: string;
}
interface Registration { mcId: string; peer: string; state: string; expireTime?: string; problem: string }
interface Handling { by?: Watcher; time: string; reason: string }
interface Emergency {
  id: string; issi: number; mcId: string; name: string; delivered: boolean; open: boolean; startTime: string; reports: number;
  location?: Fix; withheld: boolean; accepted: { watcher: Watcher; time: string; fallback: boolean }[]; lastError: string;
  reassigned: boolean; acknowledged?: Handling; closed?: Handling;
}
interface EmergencyList { emergencies: Emergency[]; incomplete: boolean }
interface TraceEvent { time: string; side: string; party: string; inbound: boolean; summary: string; detail: string; missed: number }
interface Link { name: string; up: boolean; lastError: string; sent: string; received: string }
interface Bearer extends Link { type: string; rate: number; pollingStretch: number; queued: number; dropped: string; unreadable: string; registration: string }
interface Peer extends Link {
  address: string; mode: string; withheld: string;
  lastRefusal?: { time: string; of: string; status: number; reason: string; warning: string; advice: string };
  registrations?: { registered: number; pending: number; failed: number; failures: Registration[] };
}
interface Status {
  version: string; node: string; startTime?: string; issi: number; profiles: string[]; warnings: string[];
  store?: { type: string; address: string; up: boolean; lastError: string; warnings: string[] };
  bearers: Bearer[];
  peers: Peer[];
  feeds: { name: string; type: string; address: string; up: boolean; lastError: string; sent: string; unplacedEmergencies: string }[];
  nodes: { name: string; partitions: number; self: boolean }[];
  queues: { name: string; depth: number; delivered: string; collapsed: string; dropped: string; lastError: string }[];
  totals?: Record<"mappings" | "ranges" | "subscriptions" | "targets" | "polled" | "absent" | "pendingRequests" | "undeliveredEmergencies", number> & { reports: string };
}
interface Session { name: string; may: string[]; tokenExpires?: string; tileFile: boolean; tileUrl: string; tileAttribution: string }
interface TileMetadata { attribution?: string; vector_layers?: { id: string }[] }
interface Attempt { url: string; redirectUri: string; state: string; nonce: string; verifier: string }
interface Grant { token: string; seconds: number; refreshToken: string; signOutUrl: string }
interface Failure { code: string; message: string; field?: string }
interface Imported {
  applied: boolean; created: number; updated: number; unchanged: number;
  errors: { line: number; message: string }[]; warnings: string[];
}

/** Each method's request and response. */
interface Calls {
  Session: [object, Session];
  GetStatus: [object, Status];
  GetMapping: [{ user: string }, Mapping];
  CreateMapping: [{ mapping: Partial<Mapping> }, Mapping];
  UpdateMapping: [{ user: string; mapping: Partial<Mapping>; updateMask: string }, Mapping];
  DeleteMapping: [{ user: string; etag: string }, Mapping];
  ListMappings: [{ filter: string; pageSize: number; pageToken?: string }, { mappings: Mapping[]; nextPageToken: string; totalSize: number }];
  CreateRange: [{ range: Partial<RangeRule> }, RangeRule];
  ListRanges: [object, { ranges: RangeRule[] }];
  DeleteRange: [{ firstIssi: number }, RangeRule];
  Locate: [{ user: string; refresh: boolean }, Fix];
  ListSubscriptions: [{ user?: string; pageSize: number }, { subscriptions: Subscription[]; nextPageToken: string }];
  CreateSubscription: [{ subscription: { mcId: string; criteria: Partial<Criterion>[]; expireTime: string } }, Subscription];
  CancelSubscription: [{ user: string }, Subscription];
  GetRadioState: [{ user: string }, RadioState];
  ClearEmergency: [{ user: string }, object];
  AcknowledgeEmergency: [{ emergency: string }, Emergency];
  CloseEmergency: [{ emergency: string; reason: string }, Emergency];
}
/** Those that need no credentials. */
interface UnsignedCalls {
  SignInMethods: [object, { provider: boolean }];
  StartSignIn: [{ redirectUri: string; askAgain: boolean }, Attempt];
  FinishSignIn: [Attempt & { code: string }, Grant];
  RenewSignIn: [{ redirectUri: string; refreshToken: string }, Grant];
}
interface Streams {
  StreamPositions: [object, { sightings: Sighting[]; caughtUp: boolean; incomplete: boolean }];
  TraceMessages: [{ user: string }, { event?: TraceEvent }];
}
