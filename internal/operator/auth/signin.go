package auth

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// The authorization code flow with PKCE. The browser keeps all of its state and the
// gateway none, so each step may reach another node, or one that has just started.
// Every error is a gRPC status.

// Attempt is a sign-in under way, which the browser keeps while it is at the provider.
type Attempt struct {
	// URL is where the browser goes, and RedirectURI where it comes back.
	URL         string `json:"url"`
	RedirectURI string `json:"redirectUri"`
	// State must come back unchanged, which the browser checks.
	State    string `json:"state"`
	Nonce    string `json:"nonce"`
	Verifier string `json:"verifier"`
}

// Grant is what a browser holds once it has signed in.
type Grant struct {
	// Token is the provider's ID token, and Seconds what is left of its life.
	Token   string  `json:"token"`
	Seconds float64 `json:"seconds"`
	// RefreshToken and SignOutURL are empty if the provider has no such thing.
	RefreshToken string `json:"refreshToken"`
	SignOutURL   string `json:"signOutUrl"`
}

var errNoProvider = status.Error(codes.FailedPrecondition, "this node has no auth.oidc")

// HasProvider reports whether people can sign in at one.
func (g *Guard) HasProvider() bool { return g.settings().provider != nil }

func (s *settings) oauth(p *published, redirectURI string) *oauth2.Config {
	scopes := s.oidc.Scopes
	if scopes == nil {
		scopes = []string{oidc.ScopeProfile, oidc.ScopeEmail}
	}
	if !slices.Contains(scopes, oidc.ScopeOpenID) {
		scopes = append([]string{oidc.ScopeOpenID}, scopes...)
	}
	// Left to guess, the library sends each refused request a second time.
	style := oauth2.AuthStyleInParams
	if s.clientSecret != "" && (p.AuthMethods == nil || slices.Contains(p.AuthMethods, "client_secret_basic")) {
		style = oauth2.AuthStyleInHeader
	}
	return &oauth2.Config{
		ClientID: s.oidc.ClientID, ClientSecret: s.clientSecret, RedirectURL: redirectURI, Scopes: scopes,
		Endpoint: oauth2.Endpoint{AuthURL: p.Authorization, TokenURL: p.Token, AuthStyle: style},
	}
}

// StartSignIn begins an attempt. With askAgain, the provider must not rely on a session of its own.
func (g *Guard) StartSignIn(ctx context.Context, redirectURI string, askAgain bool) (Attempt, error) {
	s := g.settings()
	if s.provider == nil {
		return Attempt{}, errNoProvider
	}
	// A browser that is sent to a provider that is down is left with no way to give a token.
	p, err := s.provider.refresh(ctx)
	if err != nil {
		return Attempt{}, errProviderDown(err)
	}
	if p.Authorization == "" {
		return Attempt{}, errProviderDown(errors.New("it has no authorization_endpoint"))
	}
	a := Attempt{RedirectURI: redirectURI, State: rand.Text(), Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier()}
	options := []oauth2.AuthCodeOption{oidc.Nonce(a.Nonce), oauth2.S256ChallengeOption(a.Verifier)}
	if askAgain {
		options = append(options, oauth2.SetAuthURLParam("prompt", "login"))
	}
	if p.ClaimsParameter {
		options = append(options, oauth2.SetAuthURLParam("claims", s.oidc.claimsRequest()))
	}
	a.URL = s.oauth(p, redirectURI).AuthCodeURL(a.State, options...)
	return a, nil
}

// claimsRequest asks for the name and roles in the ID token. Unasked, a provider
// may keep them for its UserInfo endpoint (OpenID Connect Core 5.4 and 5.5).
func (o OIDC) claimsRequest() string {
	wanted := map[string]*struct{}{"name": nil}
	for _, path := range []string{o.nameClaim(), o.rolesClaim()} {
		outermost, _, _ := strings.Cut(path, ".")
		wanted[path], wanted[outermost] = nil, nil
	}
	if o.nameClaim() == "email" {
		wanted["email_verified"] = nil
	}
	text, _ := json.Marshal(map[string]map[string]*struct{}{"id_token": wanted}) // this cannot fail
	return string(text)
}

// FinishSignIn redeems the code with which a browser at the address from came back.
func (g *Guard) FinishSignIn(ctx context.Context, from string, a Attempt, code string) (Grant, error) {
	if code == "" || a.Nonce == "" || a.Verifier == "" {
		return Grant{}, status.Error(codes.InvalidArgument, "a code, a nonce and a verifier are needed")
	}
	grant, who, token, err := g.redeem(ctx, a, func(ctx context.Context, c *oauth2.Config) (*oauth2.Token, error) {
		return c.Exchange(ctx, code, oauth2.VerifierOption(a.Verifier))
	})
	who.Address = from
	if err != nil {
		g.refused(ctx, who, "sign-in", err)
		return Grant{}, err
	}
	g.audit.LogAttrs(ctx, slog.LevelInfo, "sign-in", slog.String("requester", who.Name), slog.String("from", from),
		slog.String("subject", token.subject), slog.String("name", strings.Join(token.claims.values("name"), " ")),
		slog.Any("roles", who.Roles), slog.String("outcome", "ok"))
	return grant, nil
}

// RenewSignIn exchanges a refresh token for a new grant, with the roles of now.
func (g *Guard) RenewSignIn(ctx context.Context, from, redirectURI, refreshToken string) (Grant, error) {
	if refreshToken == "" {
		return Grant{}, status.Error(codes.InvalidArgument, "a refresh token is needed")
	}
	grant, who, _, err := g.redeem(ctx, Attempt{RedirectURI: redirectURI}, func(ctx context.Context, c *oauth2.Config) (*oauth2.Token, error) {
		return c.TokenSource(ctx, &oauth2.Token{RefreshToken: refreshToken}).Token()
	})
	who.Address = from
	// Every console tries again and again during an outage, which refuses nobody.
	if err != nil && status.Code(err) != codes.Unavailable {
		g.refused(ctx, who, "renew", err)
	}
	return grant, err
}

// redeem asks the token endpoint, and checks the ID token that it gives.
func (g *Guard) redeem(ctx context.Context, a Attempt, ask func(context.Context, *oauth2.Config) (*oauth2.Token, error)) (Grant, Principal, *signedToken, error) {
	s := g.settings()
	if s.provider == nil {
		return Grant{}, Principal{}, nil, errNoProvider
	}
	p, err := s.provider.current(ctx)
	if err != nil {
		return Grant{}, Principal{}, nil, errProviderDown(err)
	}
	answer, err := ask(oidc.ClientContext(ctx, s.provider.client.Load()), s.oauth(p, a.RedirectURI))
	if err != nil {
		return Grant{}, Principal{}, nil, explainRefusal(err)
	}
	raw, _ := answer.Extra("id_token").(string)
	if raw == "" {
		return Grant{}, Principal{}, nil, status.Error(codes.Unauthenticated, "the provider gave no ID token")
	}
	token, err := s.provider.verify(ctx, raw)
	if err != nil {
		return Grant{}, Principal{}, nil, err
	}
	if !slices.Contains(token.audience, s.oidc.ClientID) || a.Nonce != "" && token.nonce != a.Nonce {
		return Grant{}, Principal{}, nil, status.Error(codes.Unauthenticated, "the provider's ID token is for another sign-in")
	}
	who, err := s.identify(credentials{signed: token})
	if err != nil {
		return Grant{}, who, nil, err
	}
	grant := Grant{Token: raw, Seconds: time.Until(token.expiry).Seconds(), RefreshToken: answer.RefreshToken}
	if end, err := url.Parse(p.EndSession); err == nil && p.EndSession != "" {
		query := end.Query()
		query.Set("client_id", s.oidc.ClientID)
		query.Set("id_token_hint", raw)
		query.Set("post_logout_redirect_uri", a.RedirectURI)
		end.RawQuery = query.Encode()
		grant.SignOutURL = end.String()
	}
	return grant, who, token, nil
}

// explainRefusal tells a refusal, which is final, from an outage, after which a browser tries again.
func explainRefusal(err error) error {
	refusal, answered := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case !answered:
		return errProviderDown(err)
	case refusal.ErrorCode == "" || refusal.Response.StatusCode >= 429:
		return errProviderDown(errors.New("its token endpoint answers " + refusal.Response.Status))
	case refusal.ErrorCode == "invalid_client" || refusal.ErrorCode == "unauthorized_client":
		return errProviderDown(errors.New("it refuses auth.oidc.client_id or client_secret"))
	}
	return status.Errorf(codes.Unauthenticated, "the provider refused: %.200s", cmp.Or(refusal.ErrorDescription, refusal.ErrorCode))
}
