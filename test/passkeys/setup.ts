import { start } from '../helpers/app.js'
import { authenticator, ORIGIN, registerPasskey } from '../helpers/authenticator.js'
import { signedIn } from '../helpers/client.js'
import { showFactors } from '../helpers/factors.js'

export const alone = (http) => http.formLogin().and().webAuthn()
export const withCodes = (http) => http.formLogin().and().multiFactor().and().webAuthn()

const RULES = {
  '/two': { multiFactor: true },
  '/by-passkey': { hasFactor: 'passkey' },
  '/fresh': { maxAgeSeconds: 60 }
}

export const startApp = (t, configure = alone, options = {}, { routes, ...more } = {}) =>
  start(t, { baseUrl: ORIGIN, configure, ...options }, {
    ...more,
    routes (app) {
      showFactors(app)
      for (const [url, authorize] of Object.entries(RULES)) {
        app.get(url, { authorize }, async ({ authentication }) => ({ name: authentication.name }))
      }
      return routes?.(app)
    }
  })

/** A user with a passkey, and the browser in which they added it. */
export async function withPasskey (app, username = 'alice', key = authenticator()) {
  const browser = await signedIn(app, username)
  return { browser, key: await registerPasskey(browser, key) }
}

export const outcome = (response) => [response.statusCode, response.json().code]
export const REFUSED = [401, 'FST_SEC_BAD_CREDENTIALS']
export const STEP_UP = [401, 'FST_SEC_STEP_UP_REQUIRED']
export const HELD = [401, 'FST_SEC_SECOND_FACTOR_REQUIRED']
