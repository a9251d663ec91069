package lip

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"testing"
)

// wire packs fields written as width:value, as the standard's tables give them.
func wire(t testing.TB, fields string) (data []byte, bits int) {
	t.Helper()
	for field := range strings.FieldsSeq(fields) {
		w, v, _ := strings.Cut(field, ":")
		width, errWidth := strconv.Atoi(w)
		value, errValue := strconv.ParseInt(v, 0, 64)
		if errWidth != nil || errValue != nil {
			t.Fatalf("bad field %q", field)
		}
		for i := width - 1; i >= 0; i, bits = i-1, bits+1 {
			if bits%8 == 0 {
				data = append(data, 0)
			}
			data[bits/8] |= byte(value>>i&1) << (7 - bits%8)
		}
	}
	return data, bits
}

type vector struct {
	name   string
	fields string
	pdu    PDU
}

var here = Point{Longitude: -5, Latitude: 7}

const (
	hereFields  = " 25:-5 24:7 "
	shortFields = " 2:0 2:1" + hereFields + "3:2 7:30 4:9 1:0 8:129 "
	emptyLong   = " 2:1 4:3 2:0 4:0 3:0 1:0 1:0 8:0 "
)

var short = &ShortReport{Elapsed: 1, Point: here, Error: 2, Speed: 30, Direction: 9, Additional: Additional{Reason: 129}}

func shape(fields string, l Location) vector {
	return vector{l.Shape.String(), "2:1 4:3 2:0 " + fields + " 3:0 1:0 1:0 8:0", &LongReport{Location: l}}
}

func velocity(fields string, v Velocity) vector {
	return vector{v.Type.String(), "2:1 4:3 2:0 4:0 " + fields + " 1:0 1:0 8:0", &LongReport{Velocity: v}}
}

func element(fields string, e Element) vector {
	return vector{e.ID().String(), "2:1 4:8 1:0 " + fields, &ReportTriggersRequest{Elements: Elements{e}}}
}

var vectors = []vector{
	{"short report", shortFields, short},
	{"short report with user data", "2:0 2:3 25:16777215 24:-8388608 3:7 7:127 4:15 1:1 8:200", &ShortReport{
		Elapsed: 3, Point: Point{1<<24 - 1, -1 << 23}, Error: 7, Speed: 127, Direction: 15, Additional: Additional{HasUserData: true, UserData: 200},
	}},
	{"time elapsed", "2:1 4:3 2:1 2:2 4:0 3:0 1:1 1:0 8:4", &LongReport{
		Time: TimeData{Type: TimeTypeElapsed, Elapsed: 2}, WantAck: true, Additional: Additional{Reason: ReasonStatus},
	}},
	{"time of position", "2:1 4:3 2:2 5:31 5:23 6:58 6:59 4:0 3:0 1:0 1:0 8:0", &LongReport{
		Time: TimeData{Type: TimeTypePosition, At: DayTime{31, 23, 58, 59}},
	}},
	{"acknowledgement", "2:1 4:4 8:0", &Acknowledgement{}},
	{"parameters", "2:1 4:5 1:0 1:1 7:29 2:2", &ParametersRequest{WantAck: true, MinInterval: 29, ReportType: 2}},
	{"parameters response", "2:1 4:5 1:1 8:24 8:128 7:3 2:1", &ParametersResponse{Result: 24, Flags: FlagReporting, MinInterval: 3, ReportType: 1}},
	{"report parameters", "2:1 4:9 1:0", &ReportParametersRequest{}},
	{"report parameters response", "2:1 4:9 1:1 8:1 8:64 7:3 2:1", &ReportParametersResponse{Result: 1, Flags: FlagBacklog, MinInterval: 3, ReportType: 1}},
	{"add", "2:1 4:6 1:0 1:1 2:2", &AddTriggersRequest{WantAck: true, ReportType: 2}},
	{"add response", "2:1 4:6 1:1 8:25 2:3", &AddTriggersResponse{Result: ResultAcceptedModified, ReportType: 3}},
	{"remove", "2:1 4:7 1:0 1:1", &RemoveTriggersRequest{WantAck: true}},
	{"remove response", "2:1 4:7 1:1 8:21", &RemoveTriggersResponse{Result: ResultNoSuchRequest}},
	{"report triggers response", "2:1 4:8 1:1 8:27 8:192 2:1", &ReportTriggersResponse{Result: ResultReportComplete, Flags: 192, ReportType: 1}},
	{"enable", "2:1 4:10 1:0 1:1 8:128", &EnableRequest{WantAck: true, Flags: FlagReporting}},
	{"enable response", "2:1 4:10 1:1 8:64", &EnableResponse{Flags: FlagBacklog}},
	{"immediate", "2:1 4:1 1:0 2:2", &ImmediateRequest{ReportType: 2}},
	{"Dimetra immediate", "8:0x44 8:0xCE 8:0x3A 8:0x34 8:0x0E 6:5", &ImmediateRequest{
		ExtraBit: true, ReportType: ReportShort, Elements: Elements{MaxAge(35), MaxResponseTime(5)},
	}},
	{"temporary control", "2:1 4:11 1:0 1:1 4:9", &TemporaryControlRequest{WantAck: true, Validity: 9}},
	{"temporary control response", "2:1 4:11 1:1 1:1", &TemporaryControlResponse{Started: true}},

	{"backlog retrieval", "2:1 4:12 1:0 3:0 3:3 1:0 1:0 1:0 1:0 1:0 10:1023", &BacklogRequest{Action: BacklogSendAndDelete, Count: BacklogAll}},
	{"backlog rules", "2:1 4:12 1:0 3:0 3:1 1:1 1:1 5:1 5:2 6:3 6:4 1:1 7:5 1:1 7:6 1:1 7:7 10:8", &BacklogRequest{Action: BacklogSend, Count: 8, Rules: BacklogRules{
		NewestFirst: true, HasFrom: true, HasInterval: true, HasDistance: true, HasSkip: true, From: DayTime{1, 2, 3, 4}, Interval: 5, Distance: 6, Skip: 7,
	}}},
	{"backlog add", "2:1 4:12 1:0 3:1 1:1 5:19 6:9 8:2 1:0", &BacklogRequest{Type: BacklogAddTriggers, WantAck: true, Elements: Elements{Trigger{Type: 2}}}},
	{"backlog report", "2:1 4:12 1:0 3:2", &BacklogRequest{Type: BacklogReportTriggers}},
	{"backlog remove", "2:1 4:12 1:0 3:3 1:1", &BacklogRequest{Type: BacklogRemoveTriggers, WantAck: true}},
	{"backlog configuration", "2:1 4:12 1:0 3:4 1:1 4:0", &BacklogRequest{Type: BacklogConfiguration, Settings: BacklogSettings{NormalTriggers: true}}},
	{"backlog count", "2:1 4:12 1:1 8:0 3:0 10:77 1:0", &BacklogResponse{Available: 77}},
	{
		"backlog reports",
		"2:1 4:12 1:1 8:0 3:0 10:2 1:1" + shortFields + "5:24 6:1 1:1" + emptyLong + "5:15 6:16 16:9 5:24 6:1 1:0  5:17 6:4 4:0",
		&BacklogResponse{Available: 2, Reports: []Report{short, &LongReport{Elements: Elements{Status(9)}}}, Elements: Elements{Terminal{}}},
	},
	{"backlog add response", "2:1 4:12 1:1 8:24 3:1", &BacklogResponse{Result: 24, Type: BacklogAddTriggers}},
	{"backlog report response", "2:1 4:12 1:1 8:28 3:2 8:64 2:2", &BacklogResponse{Result: 28, Type: BacklogReportTriggers, Flags: 64, ReportType: 2}},
	{"backlog remove response", "2:1 4:12 1:1 8:0 3:3", &BacklogResponse{Type: BacklogRemoveTriggers}},
	{"backlog configuration response", "2:1 4:12 1:1 8:0 3:4 1:1 4:0", &BacklogResponse{Type: BacklogConfiguration, Settings: BacklogSettings{NormalTriggers: true}}},

	shape("4:0", Location{}),
	shape("4:1"+hereFields, Location{Shape: ShapePoint, Point: here}),
	shape("4:2"+hereFields+"6:1", Location{Shape: ShapeCircle, Point: here, Uncertainty: 1}),
	shape("4:3"+hereFields+"6:9 6:8 8:7 3:6", Location{Shape: ShapeEllipse, Point: here, Major: 9, Minor: 8, Angle: 7, Confidence: 6}),
	shape("4:4"+hereFields+"1:1 11:5", Location{Shape: ShapePointAltitude, Point: here, Altitude: AltitudeUserDefined | 5}),
	shape("4:5"+hereFields+"6:1 12:5", Location{Shape: ShapeCircleAltitude, Point: here, Uncertainty: 1, Altitude: 5}),
	shape("4:6"+hereFields+"6:9 6:8 8:7 12:5 3:6", Location{Shape: ShapeEllipseAltitude, Point: here, Major: 9, Minor: 8, Angle: 7, Altitude: 5, Confidence: 6}),
	shape("4:7"+hereFields+"6:1 12:5 3:4", Location{Shape: ShapeCircleAltitudeUncertainty, Point: here, Uncertainty: 1, Altitude: 5, AltitudeUncertainty: 4}),
	shape("4:8"+hereFields+"6:9 6:8 8:7 12:5 3:4 3:6", Location{
		Shape: ShapeEllipseAltitudeUncertainty, Point: here, Major: 9, Minor: 8, Angle: 7, Altitude: 5, AltitudeUncertainty: 4, Confidence: 6,
	}),
	shape("4:9"+hereFields+"16:1 16:65535 8:3 8:4 3:5", Location{Shape: ShapeArc, Point: here, Inner: 1, Outer: 65535, Start: 3, Stop: 4, Confidence: 5}),
	shape("4:10"+hereFields+"3:6", Location{Shape: ShapePointError, Point: here, Error: 6}),

	velocity("3:0", Velocity{}),
	velocity("3:1 7:90", Velocity{Type: VelocityHorizontal, Speed: 90}),
	velocity("3:2 7:90 3:1", Velocity{Type: VelocityHorizontalUncertainty, Speed: 90, SpeedUncertainty: 1}),
	velocity("3:3 7:90 1:1 7:2", Velocity{Type: VelocityVertical, Speed: 90, Vertical: 130}),
	velocity("3:4 7:90 3:1 8:130 3:3", Velocity{Type: VelocityVerticalUncertainty, Speed: 90, SpeedUncertainty: 1, Vertical: 130, VerticalUncertainty: 3}),
	velocity("3:5 7:90 8:200", Velocity{Type: VelocityDirection, Speed: 90, Direction: 200}),
	velocity("3:6 7:90 3:1 8:200 3:5", Velocity{Type: VelocityDirectionUncertainty, Speed: 90, SpeedUncertainty: 1, Direction: 200, DirectionUncertainty: 5}),
	velocity("3:7 7:90 3:1 8:130 3:3 8:200 3:5", Velocity{VelocityFull, 90, 1, 130, 3, 200, 5}),

	element("5:0 6:6 1:1 2:1 3:4", WantDirection{true, Accuracy[AngleUncertainty]{HasRequested: true, Requested: 4}}),
	element("5:1 6:12 12:0xABC", UserData{[]byte{0xAB, 0xC0}, 12}),
	element("5:2 6:16 1:0 1:1 2:3 6:10 6:20", WantPosition{false, true, Accuracy[Uncertainty]{true, true, 10, 20}}),
	element("5:3 6:6 1:0 2:2 3:5", WantVelocity{false, Accuracy[SpeedUncertainty]{HasRequired: true, Required: 5}}),
	element("5:4 6:28 4:1 24:4001", Destination{Type: AddressSSI, SSI: 4001}),
	element("5:5 6:4 1:0 1:1 2:0", WantAltitude{UserDefined: true}),
	element("5:6 6:8 8:255", Reference(255)),
	element("5:7 6:7 7:127", MaxAgeBestEffort),
	element("5:8 6:7 7:5", MaxResponseTime(5)),
	element("5:9 6:2 2:1", LifetimeUntilAttach),
	element("5:11 6:2 2:3", PriorityHighest),
	element("5:12 6:8 8:81", ResultPositionMethodFailure),
	element("5:13 6:16 16:513", SDSType1(513)),
	element("5:14 6:22 5:1 5:2 6:3 6:4", StartTime{1, 2, 3, 4}),
	element("5:15 6:16 16:32771", Status(32771)),
	element("5:16 6:22 5:1 5:2 6:3 6:4", StopTime{1, 2, 3, 4}),
	element("5:17 6:52 4:2 24:2001 10:901 14:16383", Terminal{Type: AddressSSIAndMNI, SSI: 2001, MCC: 901, MNC: 16383}),
	element("5:17 6:36 4:3 32:0xC0000201", Terminal{Type: AddressIPv4, IP: netip.MustParseAddr("192.0.2.1")}),
	element("5:17 6:0 7:10 4:4 32:0x20010DB8 32:0 32:0 32:1 4:15", Terminal{Type: AddressIPv6, IP: netip.MustParseAddr("2001:db8::1")}),
	element("5:17 6:20 4:8 16:0xC112", Terminal{Type: AddressNumber, Number: "+112"}),
	element("5:17 6:36 4:9 24:5 8:0xAB", Terminal{Type: AddressSSIAndNumber, SSI: 5, Number: "*#"}),
	element("5:17 6:0 7:2 4:10 24:5 10:1 14:2 16:0x1234 4:15", Terminal{Type: AddressSSIAndMNIAndNumber, SSI: 5, MCC: 1, MNC: 2, Number: "1234"}),
	element("5:4 6:25 4:11 7:0 7:65 7:66", Destination{Type: AddressNameServer, Name: "AB"}),
	element("5:17 6:0 7:2 4:12 7:1 56:0x50696572203132 5:31", Terminal{Type: AddressName, Encoding: 1, Name: "Pier 12"}),
	element("5:19 6:25 8:4 1:0 16:7", Trigger{Type: ReasonStatus, Value: 7}),
	element("5:19 6:25 8:19 1:1 16:7", Trigger{Type: ReasonSDSType1, Recurring: true, Value: 7}),
	element("5:19 6:58 8:17 1:0"+hereFields, Trigger{Type: ReasonArrivalAtPoint, Point: here}),
	element("5:19 6:0 7:1 8:18 1:1"+hereFields+"6:63", Trigger{Type: ReasonApproachingPoint, Recurring: true, Point: here, Radius: 63}),
	element("5:19 6:0 7:1 8:23 1:0"+hereFields+"6:9", Trigger{Type: ReasonLeavingPoint, Point: here, Radius: 9}),
	element("5:19 6:16 8:21 1:0 7:3", Trigger{Type: ReasonFixLost, Detection: 3}),
	element("5:19 6:16 8:129 1:1 7:3", Trigger{Type: ReasonInterval, Recurring: true, Interval: 3}),
	element("5:19 6:16 8:130 1:1 7:3", Trigger{Type: ReasonDistance, Recurring: true, Distance: 3}),
	element("5:20 6:1 1:0", Removal{All: true}),
	element("5:20 6:0 7:5 1:1 8:129 8:4 16:7 8:23"+hereFields+"6:63", Removal{Triggers: []Trigger{{Type: 129}, {Type: 4, Value: 7}, {Type: 23, Point: here}}}),
	element("5:21 6:3 1:1 2:0", WantVerticalVelocity{WithUncertainty: true}),
	element("5:22 6:37 3:0 7:9 3:1 3:2 3:2 7:8 3:3 3:4 3:4 2:1", TemporaryParameters{
		{Type: 0, Distance: 9}, {Type: 1, Factor: 2}, {Type: 2, Interval: 8}, {Type: 3, Factor: 4}, {Type: 4, Short: 1},
	}),
	element("5:23 6:10 10:1023", BacklogAvailable(1023)),

	// What a later version may send.
	element("5:10 6:3 3:5", Unknown{10, BitString{[]byte{0xA0}, 3}}),
	element("5:31 6:0 7:1 32:1 32:-1", Unknown{31, BitString{[]byte{0, 0, 0, 1, 255, 255, 255, 255}, 64}}),
	element("5:17 6:12 4:5 8:1", Unknown{17, BitString{[]byte{0x50, 0x10}, 12}}),
	element("5:19 6:16 8:131 1:1 7:0", Unknown{19, BitString{[]byte{131, 0x80}, 16}}),
	element("5:19 6:9 8:21 1:1", Unknown{19, BitString{[]byte{21, 0x80}, 9}}),
	element("5:22 6:8 3:5 5:1", Unknown{22, BitString{[]byte{0xA1}, 8}}),
}

func TestLayouts(t *testing.T) {
	for _, v := range vectors {
		t.Run(v.name, func(t *testing.T) {
			want, bits := wire(t, v.fields)
			if data, n, err := Encode(v.pdu); err != nil || n != bits || !bytes.Equal(data, want) {
				t.Errorf("Encode = %X, %d, %v; want %X, %d", data, n, err, want, bits)
			}
			for _, length := range []int{bits, 8 * len(want)} {
				if got, err := Decode(want, length); err != nil || !reflect.DeepEqual(got, v.pdu) {
					t.Errorf("Decode of %d bits = %+v, %v; want %+v", length, got, err, v.pdu)
				}
			}
			checkView(t, want, bits)
		})
	}
}

// checkView holds a view to its PDU: its fields follow one another, and each has the value of its bits.
func checkView(t *testing.T, data []byte, bits int) {
	t.Helper()
	view, err := Fields(data, bits)
	if err != nil {
		t.Fatal(err)
	}
	at := 0
	for _, f := range view {
		// Only fill bits go unshown.
		if f.Offset < at || f.Offset > at+7 {
			t.Fatalf("%s is at bit %d, after a field that ends at %d", f.Name, f.Offset, at)
		}
		if c := (codec{data: data, at: f.Offset}); f.Value != 0 && c.peek(f.Bits) != f.Value {
			t.Errorf("%s is shown as %d, and is %d", f.Name, f.Value, c.peek(f.Bits))
		}
		at = f.Offset + f.Bits
	}
	if bits-at >= shortestElement+7 || strings.Count(view.String(), "\n") != len(view)+1 {
		t.Errorf("the view of %d bits ends at %d:\n%v", bits, at, view)
	}
}

func TestVectorsCoverEveryPDUAndElement(t *testing.T) {
	var pdus [len(kinds)]bool
	ids := map[ElementID]bool{continuation(false).ID(): true}
	for _, v := range vectors {
		pdus[v.pdu.kind()] = v.pdu.Name() != ""
		if elements := ElementsOf(v.pdu); elements != nil {
			for _, e := range *elements {
				ids[e.ID()] = true
			}
		} else if v.pdu.kind() != kindShortReport {
			t.Errorf("ElementsOf does not know the %s", v.pdu.Name())
		}
	}
	for k, about := range kinds {
		if about.create != nil && !pdus[k] {
			t.Errorf("no vector for the %s", about.name)
		}
	}
	for id := range ElementID(25) {
		if reserved := id == 10 || id == 18; !reserved && (!ids[id] || elementTypes[id].zero == nil) {
			t.Errorf("no vector or no type for element %d", id)
		}
	}
}

func TestBadPDUsSayWhereAndWhat(t *testing.T) {
	for fields, want := range map[string]string{
		"":                                   "lip: PDU type needs 2 bits at bit 0, 0 left",
		"2:2 30:0":                           "lip: PDU type 2 at bit 0 is reserved",
		"2:1 4:0 8:0":                        "lip: PDU type extension 0 at bit 2 is reserved",
		"2:1 4:13 8:0":                       "lip: PDU type extension 13 at bit 2 is reserved",
		"2:1 4:1 1:1 2:0":                    "lip: request/response 1 at bit 6 is reserved",
		"2:0 2:0 25:1 9:0":                   "lip: short report: latitude needs 24 bits at bit 29, 9 left",
		shortFields + "12:1":                 "lip: short report: 12 bits are left over at bit 76",
		"2:1 4:3 2:3 30:0":                   "lip: long report: time type 3 at bit 6 is reserved",
		"2:1 4:3 2:0 4:11 30:0":              "lip: long report: location shape 11 at bit 8 is reserved",
		"2:1 4:3 2:0 4:4 49:1 5:0":           "lip: long report: altitude needs 12 bits at bit 61, 5 left",
		emptyLong + "5:15 6:16 8:0":          "lip: long report: status value needs 16 bits at bit 36, 8 left",
		emptyLong + "5:17 6:8 4:1 24:0":      "lip: long report: SSI needs 24 bits at bit 40, 4 left",
		emptyLong + "5:1 6:0 7:0":            "lip: long report: length extension 0 at bit 36 is reserved",
		"2:1 4:12 1:0 3:5":                   "lip: backlog request: backlog PDU type 5 at bit 7 is reserved",
		"2:1 4:12 1:1 8:0 3:0 10:0 1:1 6:20": "lip: backlog response: the PDU at bit 29 is not a report",
	} {
		if p, err := Decode(wire(t, fields)); p != nil || err == nil || err.Error() != want {
			t.Errorf("%s: got %v, %v; want %s", fields, p, err, want)
		}
	}
	for _, bits := range []int{-1, 9} {
		if _, err := Decode([]byte{0x60}, bits); err == nil {
			t.Errorf("one octet passed for %d bits", bits)
		}
	}
	if _, err := DecodeShortReport(wire(t, emptyLong+"30:0 30:0")); err == nil {
		t.Error("a long report passed for a short one")
	}
}

func TestEncodeRefusesWhatDoesNotFit(t *testing.T) {
	with := func(e Element) PDU { return &ImmediateRequest{Elements: Elements{e}} }
	for want, p := range map[string]PDU{
		"position error does not fit in 3 bits": &ShortReport{Error: 8},
		"latitude does not fit":                 &ShortReport{Point: Point{Latitude: 1 << 23}},
		"longitude does not fit":                &ShortReport{Point: Point{Longitude: -1<<24 - 1}},
		"location shape 11":                     &LongReport{Location: Location{Shape: 11}},
		"SSI does not fit":                      with(Terminal{Type: AddressSSI, SSI: 1 << 24}),
		"is not IPv4":                           with(Terminal{Type: AddressIPv4}),
		"'x' is not a digit":                    with(Terminal{Type: AddressNumber, Number: "1x"}),
		"its type is reserved":                  with(Terminal{Type: 5}),
		"0 bits is not between":                 with(UserData{}),
		"1080 bits is not between":              with(UserData{make([]byte, 135), 1080}),
		"a bit string of 9 bits":                with(UserData{[]byte{1}, 9}),
		"element does not fit":                  with(Unknown{32, BitString{[]byte{1}, 8}}),
	} {
		if _, _, err := Encode(p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestShortReportAllocatesNothing(t *testing.T) {
	data, _ := hex.DecodeString("00972842564542FFE810")
	allocations := testing.AllocsPerRun(100, func() {
		r, err := DecodeShortReport(data, 76)
		if _, located := r.Position(); err != nil || !located {
			t.Fatal(r, err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkDecodeShortReport(b *testing.B) {
	data, bits := wire(b, shortFields)
	b.ReportAllocs()
	for b.Loop() {
		r, _ := DecodeShortReport(data, bits)
		r.Position()
	}
}

// FuzzDecode checks that whatever decodes also encodes, and comes back the same.
func FuzzDecode(f *testing.F) {
	for _, v := range vectors {
		data, bits := wire(f, v.fields)
		f.Add(data, uint8(-bits&7))
	}
	f.Fuzz(func(t *testing.T, data []byte, spare uint8) {
		bits := 8*len(data) - int(spare%8)
		p, err := Decode(data, bits)
		if _, viewErr := Fields(data, bits); (viewErr == nil) != (err == nil) {
			t.Fatalf("Decode: %v, but Fields: %v", err, viewErr)
		}
		r, shortErr := DecodeShortReport(data, bits)
		if got, isShort := p.(*ShortReport); isShort != (shortErr == nil) || isShort && *got != r {
			t.Fatalf("Decode: %+v, but DecodeShortReport: %+v, %v", p, r, shortErr)
		}
		if err != nil {
			return
		}
		checkView(t, data, bits)
		if report, ok := p.(Report); ok {
			if position, located := report.Position(); !position.Valid() || located && position.Lat == 0 && position.Lon == 0 {
				t.Fatalf("position %+v", position)
			}
		}
		written, n, err := Encode(p)
		if err != nil {
			t.Fatalf("%+v: %v", p, err)
		}
		again, err := Decode(written, n)
		if request, ok := p.(*ImmediateRequest); ok && request.ExtraBit && err == nil && !again.(*ImmediateRequest).ExtraBit {
			return // without its padding, it parses in the standard form too
		}
		if err != nil || !reflect.DeepEqual(p, again) {
			t.Fatalf("%+v came back as %+v, %v", p, again, err)
		}
	})
}
