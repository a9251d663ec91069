// Package provision brings one target's triggers in line with its plan, over a link that loses,
// repeats and reorders messages, and in the end leaves the target as it was found.
// It does no I/O and reads no clock: each input returns the Effects that its caller carries out.
//
// A Machine is in one Phase:
//
//	          SetGoals, Again,            Begin, if what the target holds is not known
//	          or a review falls due
//	Settled ──────────────────────▶ Owing ─────────────────────────────▶ Reading
//	 ▲   ▲                          │ ▲ ▲                                 │  │ ▲
//	 │   │                    Begin │ │ └──────── End, more to do ────────┘  │ │
//	 │   │                          ▼ │ End, more to do                      │ │
//	 │   └───────── End ──────── Changing ◀──── End, it cannot be read ──────┘ │
//	 │                              │ End, a message may have gone astray      │
//	 │                              ▼                                          │
//	 └── a Reading ends well ── Unverified ──────── Begin, once all is quiet ──┘
//
// Reading and Changing are rounds. LIP has no request identifier, so a round has one
// step of each kind at most, and the next round waits for this one to end.
//
// Each trigger has a Slot, whose three states change apart:
//
//	purpose    wanted ◀──▶ restoring (another's trigger was there), removing
//	progress   pending ──▶ confirmed, refused ──▶ pending, when the goal changes or the target forgets
//	trace      untouched ──▶ sent (ours may be there) ◀──▶ held (ours is there)
package provision
