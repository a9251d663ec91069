// An OpenID Connect provider for the tests: node provider.js ISSUER CONSOLE_URL.
// It prints its port. Any password will do, and a login such as ann+dispatchers has that group.

import { createServer } from "node:http";
import process from "node:process";
import Provider from "oidc-provider";

const [issuer, home] = process.argv.slice(2);
const api = "urn:example:iwf";
const browser = { grant_types: ["authorization_code", "refresh_token"], redirect_uris: [home], post_logout_redirect_uris: [home] };

const provider = new Provider(issuer, {
  clients: [
    { client_id: "public", token_endpoint_auth_method: "none", ...browser },
    { client_id: "confidential", client_secret: "a secret: with+odd%characters", ...browser },
    { client_id: "cad", client_secret: "cad", grant_types: ["client_credentials"], response_types: [] },
  ],
  claims: { profile: ["preferred_username", "name", "groups"] },
  features: {
    claimsParameter: { enabled: true },
    clientCredentials: { enabled: true },
    resourceIndicators: { enabled: true, getResourceServerInfo: () => ({ scope: "", audience: api, accessTokenFormat: "jwt" }) },
  },
  pkce: { required: () => true },
  issueRefreshToken: () => true,
  extraTokenClaims: (_, token) => (token.clientId === "cad" ? { preferred_username: "cad", groups: ["dispatchers"] } : undefined),
  findAccount(_, sub) {
    const [name, ...groups] = sub.split("+");
    return { accountId: sub, claims: () => ({ sub, preferred_username: name, name: `Test user ${name}`, groups }) };
  },
});

const server = createServer(provider.callback()).listen(0, "127.0.0.1", () => console.log(`port ${server.address().port}`));
