// Runs oidc-provider on loopback, gets tokens from it as its clients would, and prints them as one line of JSON.
// It then serves its discovery document and keys until it is stopped. The argument is the API's audience.
const crypto = require("node:crypto");
const { once } = require("node:events");
const http = require("node:http");

const AUDIENCE = process.argv[2];
const USER = { id: "248289761001", email: "jane@example.test", groups: ["Finance", "Staff"] };
const SECRET = crypto.randomBytes(32).toString("base64url");
// Nothing is sent there: the code is read from the redirect.
const CALLBACK = "http://127.0.0.1/callback";

function signingKey(type, options) {
  return crypto.generateKeyPairSync(type, options).privateKey.export({ format: "jwk" });
}

function configuration() {
  return {
    clients: [
      { client_id: "web", client_secret: SECRET, redirect_uris: [CALLBACK] },
      { client_id: "job", client_secret: SECRET, grant_types: ["client_credentials"], response_types: [] },
    ],
    jwks: { keys: [signingKey("rsa", { modulusLength: 2048 }), signingKey("ec", { namedCurve: "P-256" })] },
    cookies: { keys: [SECRET] },
    claims: { openid: ["sub", "email"] },
    findAccount: (_, id) => ({ accountId: id, claims: () => ({ sub: id, email: USER.email }) }),
    extraTokenClaims: (_, token) => (token.accountId ? { email: USER.email, groups: USER.groups } : undefined),
    features: {
      clientCredentials: { enabled: true },
      dPoP: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: (_, audience, client) => ({
          audience,
          scope: "read write",
          accessTokenFormat: "jwt",
          jwt: { sign: { alg: client.clientId === "job" ? "ES256" : "RS256" } },
        }),
      },
    },
  };
}

// Follows the provider's redirects and submits its login and consent forms, as a browser would. Returns the code.
async function signIn(issuer, query) {
  const cookies = new Map();
  let url = `${issuer}/auth?${new URLSearchParams(query)}`;
  let form;
  while (!url.startsWith(CALLBACK)) {
    if (!url.startsWith(`${issuer}/`)) throw new Error(`the provider redirected to ${url}`);
    const headers = { cookie: [...cookies.values()].join("; ") };
    const response = await fetch(url, { method: form ? "POST" : "GET", body: form, headers, redirect: "manual" });
    for (const cookie of response.headers.getSetCookie()) cookies.set(cookie.split("=")[0], cookie.split(";")[0]);
    const page = await response.text();
    if (response.headers.has("location")) {
      url = new URL(response.headers.get("location"), url).href;
      form = undefined;
    } else {
      const prompt = page.match(/name="prompt" value="(\w+)"/);
      if (!prompt || form) throw new Error(`the provider answered ${response.status}: ${page}`);
      form = new URLSearchParams({ prompt: prompt[1], login: USER.id, password: "any" });
    }
  }
  const code = new URL(url).searchParams.get("code");
  if (!code) throw new Error(`the sign-in ended at ${url}`);
  return code;
}

async function requestTokens(issuer, client, form, headers = {}) {
  const response = await fetch(`${issuer}/token`, {
    method: "POST",
    headers: { authorization: `Basic ${btoa(`${client}:${SECRET}`)}`, ...headers },
    body: new URLSearchParams({ resource: AUDIENCE, ...form }),
  });
  if (!response.ok) throw new Error(`the token endpoint answered ${await response.text()}`);
  return response.json();
}

// The authorization-code flow, with PKCE.
async function userTokens(issuer, headers) {
  const verifier = crypto.randomBytes(32).toString("base64url");
  const code = await signIn(issuer, {
    client_id: "web",
    response_type: "code",
    redirect_uri: CALLBACK,
    scope: "openid read",
    resource: AUDIENCE,
    nonce: crypto.randomUUID(),
    code_challenge: crypto.createHash("sha256").update(verifier).digest("base64url"),
    code_challenge_method: "S256",
  });
  const form = { grant_type: "authorization_code", code, redirect_uri: CALLBACK, code_verifier: verifier };
  return requestTokens(issuer, "web", form, headers);
}

// A proof for the token endpoint (RFC 9449), with a new key.
function dpopProof(issuer) {
  const { publicKey, privateKey } = crypto.generateKeyPairSync("ec", { namedCurve: "P-256" });
  const header = { typ: "dpop+jwt", alg: "ES256", jwk: publicKey.export({ format: "jwk" }) };
  const claims = { jti: crypto.randomUUID(), htm: "POST", htu: `${issuer}/token`, iat: Math.floor(Date.now() / 1000) };
  const message = [header, claims].map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
  const signature = crypto.sign("sha256", Buffer.from(message), { key: privateKey, dsaEncoding: "ieee-p1363" });
  return `${message}.${signature.toString("base64url")}`;
}

async function main() {
  // The provider remarks on each development default, which would mix with the result. Errors are still shown.
  console.info = console.warn = () => {};
  // It is an ES module, and only `require` looks in NODE_PATH.
  const { default: Provider } = await import(require.resolve("oidc-provider"));
  const server = http.createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const issuer = `http://127.0.0.1:${server.address().port}`;
  server.on("request", new Provider(issuer, configuration()).callback());

  const user = await userTokens(issuer);
  const bound = await userTokens(issuer, { dpop: dpopProof(issuer) });
  const client = await requestTokens(issuer, "job", { grant_type: "client_credentials", scope: "write" });
  const tokens = { user: user.access_token, id: user.id_token, bound: bound.access_token, client: client.access_token };
  console.log(JSON.stringify({ issuer, ...tokens }));
}

main();
