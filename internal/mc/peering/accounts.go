package peering

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// headerWithin is how many rows of titles may come before the header.
const headerWithin = 20

var credentialsLimits = textfile.Limits{Size: 256 << 20, Line: 4 << 10}

// Account answers a peer's challenges.
type Account struct{ User, Password string }

// Accounts are the secrets that the gateway shares with one peer.
type Accounts struct {
	// Shared serves each identity that has none of its own. Its User is empty if there is none.
	Shared Account
	// ByID has the accounts of the credentials file, by MC service ID.
	ByID map[string]Account
	// Protection is nil if the peer has no key.
	Protection *mcx.Protection
}

// accounts reads the peer's secrets. An error starts with its key, and quotes no cell of the file.
func (p PeerConfig) accounts(own string) (a Accounts, err error) {
	if a.Protection, err = p.Protection.Open(own, p.Identity); err != nil {
		return a, err
	}
	a.Shared.User = p.User
	if a.Shared.Password, err = p.Password.Value(); err != nil {
		return a, fmt.Errorf("password.%w", err)
	}
	if p.Credentials == "" {
		return a, nil
	}
	if a.ByID, err = loadCredentials(p.Credentials); err != nil {
		return a, fmt.Errorf("credentials: %w", err)
	}
	return a, nil
}

func loadCredentials(path string) (map[string]Account, error) {
	data, err := credentialsLimits.ReadFile(path)
	if err != nil {
		return nil, err
	}
	accounts, err := readCredentials(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return accounts, nil
}

// columns says where a credentials file has each value.
type columns struct{ id, user, password, count int }

var columnNames = map[string]string{
	"mcid": "id", "mcserviceid": "id", "mcpttid": "id", "user": "user", "username": "user", "password": "password",
}

func readCredentials(data []byte) (map[string]Account, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	rows, at, err := findHeader(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)))
	if err != nil {
		return nil, err
	}
	accounts := map[string]Account{}
	for {
		cells, err := rows.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		if _, repeated := columnsOf(cells); repeated || blank(cells) {
			continue
		}
		id, account, err := at.read(cells)
		if earlier, seen := accounts[id]; err == nil && seen && earlier != account {
			err = errors.New("an earlier row gives this mc_id another account")
		}
		if err != nil {
			line, _ := rows.FieldPos(0)
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		accounts[id] = account
	}
	if len(accounts) == 0 {
		return nil, errors.New("it has no account below its header")
	}
	return accounts, nil
}

// findHeader tries each separator until some row names the columns.
func findHeader(text string) (*csv.Reader, columns, error) {
	for _, separator := range ",;\t|" {
		rows := csv.NewReader(strings.NewReader(text))
		rows.Comma, rows.FieldsPerRecord, rows.TrimLeadingSpace = separator, -1, separator != '\t'
		for range headerWithin {
			cells, _ := rows.Read() // a title need not be well-formed
			if at, found := columnsOf(cells); found {
				return rows, at, nil
			}
		}
	}
	return nil, columns{}, errors.New("no header: a row near the top must name the columns mc_id, user and password")
}

func columnsOf(header []string) (columns, bool) {
	names := make([]string, len(header))
	for i, cell := range header {
		words := strings.FieldsFunc(strings.ToLower(cell), func(c rune) bool { return !unicode.IsLetter(c) })
		names[i] = columnNames[strings.Join(words, "")]
	}
	at := columns{slices.Index(names, "id"), slices.Index(names, "user"), slices.Index(names, "password"), len(header)}
	return at, min(at.id, at.user, at.password) >= 0
}

func blank(cells []string) bool { return strings.TrimSpace(strings.Join(cells, "")) == "" }

func (at columns) read(cells []string) (id string, a Account, err error) {
	cell := func(i int) string {
		if i >= len(cells) {
			return ""
		}
		return strings.TrimSpace(cells[i])
	}
	id, a = Normal(cell(at.id)), Account{User: cell(at.user), Password: cell(at.password)}
	switch {
	case len(cells) > at.count && !blank(cells[at.count:]):
		err = errors.New("it has more cells than the header: put a password with a separator in it in double quotes")
	case id == "":
		err = errors.New("mc_id is not a SIP or tel URI")
	case a.User == "" || strings.ContainsFunc(a.User, unicode.IsControl):
		err = errors.New("user is empty, or has a control character")
	case a.Password == "":
		err = errors.New("password is empty")
	}
	return id, a, err
}
