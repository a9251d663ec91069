package testenv

// pdus are LIP (0A) and LRRP (03, 83) in the forms that real radios send, with the positions replaced.
var pdus = []pdu{
	{"0A00972842564542FFE81", 0, "longitude=13.285303 latitude=52.582369 speed_kmh heading_deg reason=129"},
	{"0A3FD5DBE9CBDA7900081", 0, "longitude=-3.703798 latitude=40.416802 speed_kmh=0.0 reason=129"},
	{"0A10CD94A2A30927FFE810", 0, "longitude=18.068604 latitude=59.329305 speed_kmh heading_deg reason=129"},
	{"0A07C4909E2A40596D6200", 0, "longitude=174.776205 latitude=-41.286503 speed_kmh=73.826363 heading_deg=247.5 reason=32"},
	{"0A0CDBF0C6836D0AFFE820", 0, "longitude=-70.669298 latitude=-33.448895 speed_kmh heading_deg reason=130"},
	{"0A0A8728FA30BA4AFFE020", 0, "longitude=-123.1207 latitude=49.282705 speed_kmh heading_deg reason=2"},
	{"0A30000000000007FFE810", 0, "longitude latitude speed_kmh heading_deg reason=129"},
	{"0A30000000000007FFE0F0", 0, "longitude latitude speed_kmh heading_deg reason=15"},
	{"0A4DD400000000000000005FE0002308517A100060", 0, "longitude latitude altitude_m speed_kmh reason=4 result=81 status=32771"},
	{"0A4C0040B08C8", 0, "altitude_m speed_kmh reason=129 result=200 latitude longitude"},
	{"0A4E73DDA85274F4603D892081", 0, "longitude=103.819803 latitude=1.352102 altitude_m speed_kmh reason=129"},
	{"0A4EEBC7213FFFEE8926D101E00200", 0, "longitude=-0.001502 latitude=51.4779 altitude_m=39 speed_kmh reason=32"},
	{"0A4EC8F2B1574BA29B7E8C60183D1FC4410", 0, "longitude=131.036897 latitude=-25.344397 uncertainty_m=0.97664 altitude_m=574 speed_kmh=15.0 heading_deg=317.8125 reason=130"},
	{"0A620101CC91E8844288071D020700", 0, "latitude"},
	{"0A623701CC91D8844288071D02071E", 0, "latitude"},
	{"0A4580", 0, "latitude"},
	{"0A4500", 0, "latitude"},
	{"0A4591C1000FA1", 0, "latitude"},
	{"038007122350341F52E697D767118EC749EE75376120", 0, "latitude=12.345278 longitude=-24.668612 altitude_m=32"},
	{"03801313232F341F8893000F6640A902930688FD0B5672", 0, "latitude=45.4642 longitude=9.19 heading_deg=228"},
	{"830011801313232F341F5C776DEA663665297F0F74A9C65660", 0, "latitude=38.2466 longitude=21.7346 heading_deg=192"},
	{"03800711341FA5CA6D3467B1A31A4CD80F90978042", 0, "latitude=-34.9011 longitude=-56.1645 altitude_m=66"},
	{"03800D1A22047FFFFFFF6942F1EB3B0AFAACDA8338156C073256A270400A", 0, "latitude=47.0707 longitude=15.4395 altitude_m=440.164 speed_kmh=26.606 heading_deg=324"},
	{"03800D082204000000013710", 0, "latitude longitude result=16"},
	{"03809213B14EC01BB5FF0", 0, "error=true"},
}

// simpleLocationPDUs are the compact form and NMEA. Their values are model-labelled.
var simpleLocationPDUs = []pdu{
	{"038092138228DFFBB7FF0", 81, "latitude=39.4699 longitude=-0.3763"},
	{"0380921CFC0520D1A01F0", 81, "latitude=-33.9249 longitude=18.4241"},
	{"0380921000000000000F0", 81, "latitude longitude"},
	{"0300244750524D432C3130313533302E30302C412C353935342E3833342C4E2C30313034352E3133322C452C31322E302C3237302E302C3234303332362C2C2C412A3644", 0, "latitude=59.9139 longitude=10.7522 speed_kmh=22.224 heading_deg=270"},
	{"03002447504747412C3130313533302E30302C333332362E3933342C532C30373034302E3135382C572C312C30382C312E302C3537302E302C4D2C2C4D2C2C2A3735", 0, "latitude=-33.4489 longitude=-70.6693 altitude_m=570"},
	{"0300244750524D432C3130313533302E30302C562C353935342E3833342C4E2C30313034352E3133322C452C2C2C3234303332362C2C2C4E2A3433", 0, "latitude longitude"},
}
