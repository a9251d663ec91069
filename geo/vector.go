package geo

import "math"

// vector is a direction from the centre of the earth. Working with these
// leaves no special case at the antimeridian or the poles.
type vector struct{ x, y, z float64 }

func (p Point) vector() vector {
	sinLat, cosLat := math.Sincos(p.Lat * radians)
	sinLon, cosLon := math.Sincos(p.Lon * radians)
	return vector{cosLat * cosLon, cosLat * sinLon, sinLat}
}

func (v vector) point() Point {
	return Point{Lat: math.Atan2(v.z, math.Hypot(v.x, v.y)) / radians, Lon: math.Atan2(v.y, v.x) / radians}
}

func (v vector) plus(w vector) vector   { return vector{v.x + w.x, v.y + w.y, v.z + w.z} }
func (v vector) times(k float64) vector { return vector{v.x * k, v.y * k, v.z * k} }
func (v vector) dot(w vector) float64   { return v.x*w.x + v.y*w.y + v.z*w.z }
func (v vector) length() float64        { return math.Sqrt(v.dot(v)) }

func (v vector) cross(w vector) vector {
	return vector{v.y*w.z - v.z*w.y, v.z*w.x - v.x*w.z, v.x*w.y - v.y*w.x}
}

func (v vector) angle(w vector) float64 { return math.Atan2(v.cross(w).length(), v.dot(w)) }

// angleToEdge returns the angle from v to the nearest point of the edge from a to b.
func (v vector) angleToEdge(a, b vector) float64 {
	normal := a.cross(b)
	if a.cross(v).dot(normal) > 0 && v.cross(b).dot(normal) > 0 {
		return math.Abs(math.Pi/2 - v.angle(normal))
	}
	return min(v.angle(a), v.angle(b))
}
