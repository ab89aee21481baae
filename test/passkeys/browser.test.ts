import { mkdirSync } from 'node:fs'
import helmet from '@fastify/helmet'
import t from 'tap'
import { clock, SECRET } from '../helpers/app.js'
import { needsChromium, openPage } from '../helpers/chromium.js'
import { codeOf } from '../helpers/factors.js'
import { freePort } from '../helpers/programs.js'
import { alone, startApp, withCodes } from './setup.js'

const strict = (http) => withCodes(http).and().rememberMe().and().headers().strict()

/** With SCREENSHOTS set to a folder, each page is drawn there on a phone and a desktop, light and dark. */
async function draw (page, name) {
  const folder = process.env.SCREENSHOTS
  if (!folder) return
  mkdirSync(folder, { recursive: true })
  for (const width of [375, 1280]) {
    for (const colorScheme of ['light', 'dark']) {
      await page.setViewportSize({ width, height: 760 })
      await page.emulateMedia({ colorScheme })
      await page.screenshot({ path: `${folder}/${name}-${width}-${colorScheme}.png`, fullPage: true, caret: 'initial' })
    }
  }
}

async function open (t, configure, { prefix = '', before } = {}) {
  const port = await freePort()
  const baseUrl = `http://localhost:${port}${prefix}`
  const fastify = { rewriteUrl: ({ url }) => url.startsWith(prefix) ? url.slice(prefix.length) : '/outside' }
  const app = await startApp(t, configure, { baseUrl, secret: SECRET }, { fastify, before })
  await app.listen({ host: '127.0.0.1', port })

  const page = await openPage(t)
  const problems = []
  page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && problems.push(message.text()))
  page.on('pageerror', (error) => problems.push(error.message))
  // As in older browsers. A virtual authenticator answers autofill at once, so that is off until a test wants it.
  await page.addInitScript(() => {
    const { PublicKeyCredential, sessionStorage } = globalThis
    if (!PublicKeyCredential) return
    delete PublicKeyCredential.parseCreationOptionsFromJSON
    delete PublicKeyCredential.parseRequestOptionsFromJSON
    delete PublicKeyCredential.prototype.toJSON
    if (!sessionStorage.autofill) PublicKeyCredential.isConditionalMediationAvailable = undefined
  })
  const cdp = await page.context().newCDPSession(page)
  await cdp.send('WebAuthn.enable')
  const { authenticatorId } = await cdp.send('WebAuthn.addVirtualAuthenticator', {
    options: {
      protocol: 'ctap2',
      transport: 'internal',
      hasResidentKey: true,
      hasUserVerification: true,
      isUserVerified: true,
      automaticPresenceSimulation: true
    }
  })

  const self = {
    app,
    page,
    problems,
    go: (path) => page.goto(baseUrl + path),
    override: (bits) => cdp.send('WebAuthn.setResponseOverrideBits', { authenticatorId, ...bits }),
    shown: async () => JSON.parse(await page.locator('pre').innerText()),
    async press (name, path) {
      await page.getByRole('button', { name, exact: true }).click()
      if (path) await page.waitForURL(baseUrl + path)
    },
    async givePassword (path) {
      await page.getByLabel('Username').fill('alice')
      await page.getByLabel('Password').fill('alice-password')
      await self.press('Sign in', path)
    },
    async add (label, path) {
      await page.getByLabel('Name for a new passkey').fill(label)
      await self.press('Add a passkey', path)
    },
    async register () {
      await self.go('/webauthn/register')
      await self.givePassword('/webauthn/register')
      await self.add('Phone', '/webauthn/register?added')
      await page.context().clearCookies()
    }
  }
  return self
}

t.test('a user adds a passkey, uses it in every way, and removes it', needsChromium, async (t) => {
  const { app, page, problems, go, press, givePassword, add, shown, override } = await open(t, strict)
  const pass = clock(t)
  const forget = () => page.context().clearCookies()
  await go('/webauthn/register')
  await draw(page, 'login')
  await givePassword('/webauthn/register')
  await draw(page, 'empty')

  pass(301)
  await add('Phone', '/login/confirm')
  await page.getByLabel('Password').fill('alice-password')
  await press('Confirm', '/webauthn/register')
  await add('Phone', '/webauthn/register?added')
  await page.getByText('Phone').click()
  await page.getByLabel('Name', { exact: true }).fill('The <b>old</b> phone in the drawer of my desk at work')
  await press('Rename', '/webauthn/register?renamed')
  t.match(await page.locator('summary').innerText(), 'The <b>old</b> phone')
  await draw(page, 'list')

  await forget()
  await go('/two#part')
  await page.getByLabel('Remember me').check()
  await press('Sign in with a passkey', '/two#part')
  t.strictSame(await shown(), { name: 'alice' })
  t.ok((await page.context().cookies()).some(({ name }) => name === 'remember-me'))

  await go('/webauthn/register')
  await add('The same again')
  await page.getByText('This device already has a passkey').waitFor()
  await page.locator('summary').click()
  await draw(page, 'open')

  await forget()
  await page.evaluate(() => { globalThis.sessionStorage.autofill = 'on' })
  await go('/by-passkey').catch(() => {})
  await page.waitForURL(/by-passkey$/)
  t.strictSame(await shown(), { name: 'alice' }, 'by autofill')
  t.notOk((await page.context().cookies()).some(({ name }) => name === 'remember-me'))
  await page.evaluate(() => globalThis.sessionStorage.clear())

  await go('/account/totp')
  await press('Set up an app')
  const secret = (await page.locator('.secret').innerText()).replaceAll(' ', '')
  await page.getByLabel('Code that the app shows').fill(codeOf(secret))
  await press('Turn on', '/account/totp/confirm')

  await forget()
  await go('/factors')
  await override({ isBadUV: true })
  await press('Sign in with a passkey', '/login/second-factor')
  await page.getByLabel('Code from your').fill(codeOf(secret, 1))
  await press('Verify code', '/factors')
  t.strictSame(Object.keys(await shown()).sort(), ['passkey', 'totp'])

  await forget()
  await go('/factors')
  await givePassword('/login/second-factor')
  await draw(page, 'second')
  await press('Use a passkey', '/factors')
  t.strictSame(Object.keys(await shown()).sort(), ['passkey', 'password'])

  pass(301)
  await go('/fresh')
  await draw(page, 'confirm')
  await override({ isBogusSignature: true })
  await press('Use a passkey', '/login/confirm?error')
  await override({})
  await press('Use a passkey', '/fresh')

  await go('/webauthn/register')
  await page.locator('summary').click()
  await press('Remove', '/webauthn/register?removed')
  await forget()
  await go('/login')
  await press('Sign in with a passkey', '/login?error')
  t.equal(await page.getByRole('alert').innerText(), 'That passkey was not accepted')
  t.strictSame([problems, app.logs.filter(({ level }) => level >= 50)], [[], []])
})

const SETUPS = {
  'a policy that allows nothing, a path in baseUrl and the CSRF header of single-page apps': [
    (http) => alone(http).and().csrf().spa().and()
      .headers((headers) => headers.contentSecurityPolicy("default-src 'none'")),
    { prefix: '/shop' }
  ],
  helmet: [alone, { before: (app) => app.register(helmet) }]
}

for (const [name, [configure, options]] of Object.entries(SETUPS)) {
  t.test(`the pages work under ${name}`, needsChromium, async (t) => {
    const { problems, register, go, press, shown } = await open(t, configure, options)
    await register()
    await go('/two')
    await press('Sign in with a passkey', '/two')
    t.strictSame([await shown(), problems], [{ name: 'alice' }, []])
  })
}

t.test('without JavaScript no button promises a passkey', needsChromium, async (t) => {
  const port = await freePort()
  const app = await startApp(t, alone, { baseUrl: `http://localhost:${port}` })
  await app.listen({ host: '127.0.0.1', port })
  const page = await openPage(t, { javaScriptEnabled: false })
  await page.goto(`http://localhost:${port}/webauthn/register`)
  t.strictSame(await page.getByRole('button').allInnerTexts(), ['Sign in'])
  await page.getByLabel('Username').fill('alice')
  await page.getByLabel('Password').fill('alice-password')
  await page.getByRole('button').click()
  await page.getByText('Passkeys need JavaScript').waitFor()
  t.equal(await page.getByRole('button').count(), 0)
})
