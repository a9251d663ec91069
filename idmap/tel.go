package idmap

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// separators mean nothing in a telephone number (RFC 3966 5.1.1).
var separators = strings.NewReplacer("-", "", ".", "", "(", "", ")", "")

// normalTel returns the normal form of what follows "tel:" (RFC 3966 4).
func normalTel(rest string) (string, error) {
	parts := strings.Split(lowerASCII(rest), ";")
	number, params := separators.Replace(parts[0]), parts[1:]
	digits, global := strings.CutPrefix(number, "+")
	if digits == "" || strings.Trim(digits, "0123456789") != "" {
		return "", errors.New("is not a telephone number such as tel:+15550100")
	}
	context := false
	for i, param := range params {
		name, value, err := reescapePair(param, paramMarks)
		if err != nil {
			return "", err
		}
		if name == "ext" || strings.HasPrefix(value, "+") {
			value = separators.Replace(value)
		}
		params[i], context = name+"="+lowerASCII(value), context || name == "phone-context"
	}
	if !global && !context {
		return "", errors.New("has neither a + before its number nor a phone-context")
	}
	slices.Sort(params)
	uri := strings.Join(append([]string{"tel:" + number}, params...), ";")
	if len(uri) > maxID {
		return "", fmt.Errorf("is longer than %d bytes", maxID)
	}
	return uri, nil
}

// OtherSpellings returns the other normal IDs that a SIP core may mean by one whose user is a
// global telephone number: the same with or without ";user=phone", and the tel URI (RFC 3261 19.1.6).
// Any other ID has none, and costs no allocation.
func OtherSpellings(id string) []string {
	if !strings.HasPrefix(id, "sip:+") {
		return nil
	}
	const mark = ";user=phone"
	user, host, _ := strings.Cut(strings.TrimSuffix(id[len("sip:"):], mark), "@")
	tel, err := normalTel(user)
	if err != nil || host == "" {
		return nil
	}
	var others []string
	for _, user := range slices.Compact([]string{user, tel[len("tel:"):]}) {
		others = append(others, "sip:"+user+"@"+host+mark, "sip:"+user+"@"+host)
	}
	return slices.DeleteFunc(append(others, tel), func(other string) bool { return other == id })
}
