package redisconn

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
)

// The ways to find the master.
const (
	Standalone = "redis"
	Sentinel   = "redis+sentinel"
	Cluster    = "redis+cluster"
)

// Address is a Redis URL, taken apart.
type Address struct {
	// Kind is Standalone, Sentinel or Cluster.
	Kind               string
	TLS                bool
	Username, Password string
	Hosts              []string
	// Master is the name that the sentinels know the master by.
	Master string
	DB     int
}

// Parse reads one of these, with rediss for TLS and an optional user:password@.
// An error never repeats the password.
//
//	redis://host[:port][/db]
//	redis+sentinel://host[:port],.../master[/db]
//	redis+cluster://host[:port],...
func Parse(raw string) (Address, error) {
	scheme, rest, _ := strings.Cut(raw, "://")
	var a Address
	if variant, secure := strings.CutPrefix(scheme, "rediss"); secure {
		a.TLS, scheme = true, "redis"+variant
	}
	a.Kind = scheme
	if scheme != Standalone && scheme != Sentinel && scheme != Cluster {
		return a, errors.New("the scheme must be redis, redis+sentinel or redis+cluster, with rediss for TLS")
	}
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		user, password, _ := strings.Cut(rest[:at], ":")
		var userErr, passwordErr error
		a.Username, userErr = url.PathUnescape(user)
		a.Password, passwordErr = url.PathUnescape(password)
		if userErr != nil || passwordErr != nil {
			return a, errors.New("a % in the user or password must be written %25")
		}
		rest = rest[at+1:]
	}
	if strings.ContainsAny(rest, "?#") {
		return a, errors.New("the URL takes no parameters")
	}
	hosts, path, _ := strings.Cut(strings.TrimSuffix(rest, "/"), "/")
	port := "6379"
	if a.Kind == Sentinel {
		port = "26379"
		a.Master, path, _ = strings.Cut(path, "/")
		if a.Master == "" {
			return a, errors.New("the master's name must follow the sentinels: redis+sentinel://host:26379/master")
		}
	}
	for host := range strings.SplitSeq(hosts, ",") {
		if !strings.Contains(host, ":") || strings.HasSuffix(host, "]") {
			host += ":" + port
		}
		name, number, err := net.SplitHostPort(host)
		if _, bad := strconv.ParseUint(number, 10, 16); err != nil || bad != nil || name == "" || strings.Contains(name, " ") {
			return a, fmt.Errorf("host %d of the URL is not HOST or HOST:PORT", len(a.Hosts)+1)
		}
		a.Hosts = append(a.Hosts, host)
	}
	if a.Kind == Standalone && len(a.Hosts) > 1 {
		return a, errors.New("several hosts need redis+sentinel or redis+cluster")
	}
	if path != "" {
		db, err := strconv.ParseUint(path, 10, 16)
		if err != nil {
			return a, errors.New("the database must be a number")
		}
		a.DB = int(db)
		if a.Kind == Cluster && db != 0 {
			return a, errors.New("a Redis Cluster has only database 0")
		}
	}
	return a, nil
}

// String returns the URL without its user and password.
func (a Address) String() string {
	s := a.Kind
	if a.TLS {
		s = strings.Replace(s, "redis", "rediss", 1)
	}
	s += "://" + strings.Join(a.Hosts, ",")
	if a.Kind == Sentinel {
		s += "/" + a.Master
	}
	if a.Kind != Cluster {
		s += "/" + strconv.Itoa(a.DB)
	}
	return s
}
