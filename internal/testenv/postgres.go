package testenv

import (
	"context"
	"crypto/rand"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// PostgresPassword is that of every user of a Postgres.
const PostgresPassword = "a secret/of@the:test"

// Postgres is a real PostgreSQL on loopback, which ends with its test.
type Postgres struct {
	// Data is the folder of its files.
	Data string

	t         testing.TB
	bin, port string
	// account is whom it runs as, if the test runs as root, which PostgreSQL refuses.
	account *syscall.Credential
	process *exec.Cmd
}

// StartPostgres starts a server that asks for passwords.
func StartPostgres(t testing.TB) *Postgres {
	t.Helper()
	initdb := "initdb"
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(debian) > 0 {
		initdb = debian[len(debian)-1]
	}
	p := &Postgres{t: t, bin: filepath.Dir(Value(filepath.EvalSymlinks(Program(t, initdb)))), port: Value(PickPort())}
	dir := Value(os.MkdirTemp("", "iwf-postgres-")) // another account could not enter t.TempDir
	t.Cleanup(func() { p.Crash(); _ = os.RemoveAll(dir) })
	p.Data = filepath.Join(dir, "data")
	password := filepath.Join(dir, "password")
	Must(t, os.WriteFile(password, []byte(PostgresPassword), 0o644))
	if os.Geteuid() == 0 {
		nobody := Value(user.Lookup("nobody"))
		uid, gid := Value(strconv.Atoi(nobody.Uid)), Value(strconv.Atoi(nobody.Gid))
		p.account = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
		Must(t, os.Chown(dir, uid, gid))
	}
	out, err := p.command("initdb", "-D", p.Data, "-U", "postgres", "-A", "scram-sha-256", "--pwfile", password, "-E", "UTF8", "--no-locale", "--no-sync").CombinedOutput()
	if err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	p.Start()
	return p
}

func (p *Postgres) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), filepath.Join(p.bin, program), args...)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = filepath.Dir(p.Data), []string{"PGPASSWORD=" + PostgresPassword}, &syscall.SysProcAttr{}
	DieWithParent(cmd)
	cmd.SysProcAttr.Credential = p.account
	return cmd
}

// Start starts the server again after Crash, on the files that it left.
func (p *Postgres) Start() {
	p.t.Helper()
	// Its zone is far from UTC, so that a day that is worked out in the wrong one shows.
	p.process = p.command("postgres", "-D", p.Data, "-h", "127.0.0.1", "-p", p.port, "-k", "", "-F", "-c", "jit=off", "-c", "timezone=Pacific/Kiritimati")
	Must(p.t, p.process.Start())
	Eventually(p.t, "PostgreSQL answers", func() bool {
		return p.command("pg_isready", "-h", "127.0.0.1", "-p", p.port, "-U", "postgres").Run() == nil
	})
}

// Crash ends the server with no checkpoint, and no word to its clients.
func (p *Postgres) Crash() {
	if p.process != nil && p.process.Process != nil {
		_ = p.process.Process.Signal(syscall.SIGQUIT)
		_ = p.process.Wait()
	}
	p.process = nil
}

// NewDatabase returns the URL, without the password, of an empty database. Its owner has no other right.
func (p *Postgres) NewDatabase(t testing.TB) string {
	t.Helper()
	name := "iwf_" + strings.ToLower(rand.Text())
	p.SQL(t, "postgres", "CREATE ROLE "+name+" LOGIN PASSWORD '"+PostgresPassword+"'", "CREATE DATABASE "+name+" OWNER "+name)
	return "postgres://" + name + "@127.0.0.1:" + p.port + "/" + name + "?sslmode=disable"
}

// SQL has psql run statements as the superuser, in a database given by its name or URL, and returns the rows.
func (p *Postgres) SQL(t testing.TB, database string, statements ...string) string {
	t.Helper()
	database, _, _ = strings.Cut(database[strings.LastIndexByte(database, '/')+1:], "?")
	args := []string{"-XAtq", "-v", "ON_ERROR_STOP=1", "-h", "127.0.0.1", "-p", p.port, "-U", "postgres", "-d", database}
	for _, statement := range statements {
		args = append(args, "-c", statement)
	}
	out, err := p.command("psql", args...).CombinedOutput()
	if err != nil {
		t.Fatalf("psql %q: %v\n%s", statements, err, out)
	}
	return strings.TrimSpace(string(out))
}
