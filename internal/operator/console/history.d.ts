// The messages of api/iwf/v1/history.proto, as in api.d.ts.

interface HistoryQuery { user?: string; area?: { center: Point; radiusM: number }; fromTime: string; toTime: string }
interface HistoryEntry extends Partial<Point> {
  mcId: string; issi: number; name: string; time: string; timeExact: boolean; timeUnknown: boolean;
  uncertaintyM?: number; speedKmh?: number; headingDeg?: number; reason: string; cause: string; status?: number;
  emergency: boolean; doubtful: boolean; late: boolean;
}
interface HistoryGap { fromTime: string; toTime: string; cause: string; lost: number }

interface Calls {
  QueryHistory: [{ query: HistoryQuery; pageToken: string }, { entries: HistoryEntry[]; gaps: HistoryGap[]; nextPageToken: string; withheld: boolean }];
}
