// An OpenID provider in place of `fetch`. Stored logins name their issuer, so it cannot be a server on a free port.
import { hash } from 'node:crypto'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'

export const ISSUER = 'https://id.example.invalid'
export const TOKEN_SECONDS = 300

const { privateKey, publicKey } = await generateKeyPair('ES256')

const sign = (claims) => new SignJWT({ iss: ISSUER, aud: 'app', ...claims })
  .setProtectedHeader({ alg: 'ES256', kid: 'key' }).setIssuedAt().setExpirationTime('5m').sign(privateKey)

/** Plays the user's part, and gives the callback. Its code holds all that the provider has to remember. */
export function authorize (location, claims) {
  const { nonce, state, code_challenge, redirect_uri } = Object.fromEntries(new URL(location).searchParams)
  const code = Buffer.from(JSON.stringify({ ...claims, nonce, code_challenge, redirect_uri })).toString('base64url')
  return `${new URL(redirect_uri).pathname}?${new URLSearchParams({ code, state })}`
}

/** Sends a logout token with these claims, and gives the status. */
export async function backChannelLogout (app, provider, claims) {
  const token = await sign({ events: { 'http://schemas.openid.net/event/backchannel-logout': {} }, ...claims })
  const { statusCode } = await app.inject({
    method: 'POST',
    url: `/logout/connect/back-channel/${provider}`,
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    payload: `logout_token=${token}`
  })
  return statusCode
}

async function grant (form) {
  const bearer = (token, more) =>
    Response.json({ token_type: 'Bearer', access_token: token, expires_in: TOKEN_SECONDS, ...more })
  if (form.refresh_token) return bearer(`access-for-${form.refresh_token}`)
  const { code_challenge, redirect_uri, ...claims } = JSON.parse(Buffer.from(form.code, 'base64url').toString())
  if (code_challenge !== hash('sha256', form.code_verifier, 'base64url') || redirect_uri !== form.redirect_uri) {
    return Response.json({ error: 'invalid_grant' }, { status: 400 })
  }
  return bearer(`access-of-${claims.sub}`, { refresh_token: `refresh-of-${claims.sub}`, id_token: await sign(claims) })
}

const ENDPOINTS = {
  [`${ISSUER}/.well-known/openid-configuration`]: () => Response.json({
    issuer: ISSUER,
    id_token_signing_alg_values_supported: ['ES256'],
    jwks_uri: `${ISSUER}/keys`,
    authorization_endpoint: `${ISSUER}/authorize`,
    token_endpoint: `${ISSUER}/token`,
    end_session_endpoint: `${ISSUER}/logout`
  }),
  [`${ISSUER}/keys`]: async () => Response.json({ keys: [{ ...await exportJWK(publicKey), kid: 'key' }] }),
  [`${ISSUER}/token`]: ({ body }) => grant(Object.fromEntries(new URLSearchParams(body)))
}

/** Any other URL is an error. */
export function mockProvider (t) {
  const real = globalThis.fetch
  globalThis.fetch = async (url, options) => await ENDPOINTS[String(url)](options)
  t.teardown(() => { globalThis.fetch = real })
}
