// The messages of GroupService, in the form that api.d.ts describes.

interface Group {
  id: string; kind: string; gssi: number; name: string; members: string[]; etag: string;
  userCount: number; users: Mapping[]; unmapped: string[]; problem: string;
}
interface MemberAnswer { location: Fix & { mcId: string; issi: number; emergency: boolean }; name: string }

interface Calls {
  ListGroups: [{ filter: string; pageSize: number }, { groups: Group[]; nextPageToken: string; totalSize: number }];
  GetGroup: [{ nameOrId: string }, Group];
  CreateGroup: [{ group: Partial<Group> }, Group];
  UpdateGroup: [{ nameOrId: string; group: Partial<Group>; updateMask: string }, Group];
  DeleteGroup: [{ nameOrId: string; etag: string }, Group];
}
