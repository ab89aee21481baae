import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { clock, listen, start } from '../helpers/app.js'
import { needsChromium, openPage } from '../helpers/chromium.js'
import { enrolled } from '../helpers/factors.js'
import { needs, temporaryFolder } from '../helpers/programs.js'

const needsAll = { skip: needsChromium.skip || needs('oathtool', 'zbarimg').skip }
const run = (program, ...parameters) => execFileSync(program, parameters, { encoding: 'utf8', stdio: 'pipe' }).trim()

t.test('Chromium enrols by the QR code, and signs in with the codes of oathtool', needsAll, async (t) => {
  const pass = clock(t)
  const app = await start(t, (http) =>
    http.formLogin().and().multiFactor((factors) => factors.trustDevices(30)).headers((headers) => headers.strict()), {
    routes: (app) => app.get('/payouts', { authorize: { multiFactor: true, maxAgeSeconds: 300 } }, async () => 'paid')
  })
  const origin = await listen(app)
  const viewport = { width: 375, height: 700 }
  const page = await openPage(t, { javaScriptEnabled: false, colorScheme: 'dark', viewport })
  const violations = []
  page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && violations.push(message.text()))
  const press = (name) => page.getByRole('button', { name, exact: true }).click()
  const text = () => page.locator('body').textContent()
  async function signInAgain (url) {
    await page.goto(`${origin}/logout`)
    await press('Sign out')
    await signIn(url)
  }
  async function signIn (url) {
    await page.goto(origin + url)
    await page.getByLabel('Username').fill('alice')
    await page.getByLabel('Password').fill('alice-password')
    await press('Sign in')
  }

  await signIn('/payouts')
  await press('Set up an app')
  const picture = join(temporaryFolder(t), 'page.png')
  await page.screenshot({ path: picture, fullPage: true })
  const uri = new URL(run('zbarimg', '--quiet', '--raw', picture))
  t.strictSame([uri.protocol, uri.host, uri.pathname], ['otpauth:', 'totp', '/127.0.0.1:alice'])
  const { secret, algorithm, digits, period } = Object.fromEntries(uri.searchParams)
  const now = () => `@${Math.floor(Date.now() / 1000)}`
  const code = () => run('oathtool', `--totp=${algorithm}`, '-d', digits, '-s', period, '-b', '-N', now(), secret)
  await page.getByLabel('Code that the app shows').fill(code())
  await press('Turn on')
  const recoveryCodes = await page.getByRole('listitem').allTextContents()
  await page.getByRole('link', { name: 'Continue' }).click()
  t.equal(await text(), 'paid')

  pass(30)
  await signInAgain('/payouts')
  await page.getByLabel('Code from your authenticator app').fill('abc')
  await press('Verify code')
  t.match(await page.getByRole('alert').textContent(), 'did not work')
  await page.getByLabel('Code from your authenticator app').fill(code())
  await page.getByLabel('Do not ask in this browser').check()
  await press('Verify code')
  t.equal(await text(), 'paid')

  await signInAgain('/payouts')
  t.equal(page.url(), `${origin}/login/confirm`, 'the browser is trusted, which is no second factor')
  await page.getByLabel('Code from your authenticator app').fill(recoveryCodes[0])
  await press('Verify code')
  t.strictSame([await text(), violations], ['paid', []])
})

t.test('a second click on a slow form is not sent, and the fragment is kept', needsChromium, async (t) => {
  let posts = 0
  const slowly = (app) => app.addHook('onSend', async ({ method, url }) => {
    if (method !== 'POST' || url !== '/login/second-factor') return
    posts++
    await sleep(500)
  })
  const configure = (http) => http.formLogin().and().multiFactor().and().headers().strict()
  const app = await start(t, configure, { routes: slowly })
  const { recoveryCodes } = await enrolled(app)
  const origin = await listen(app)
  const page = await openPage(t)
  await page.goto(`${origin}/app#/orders/7`)
  await page.getByLabel('Username').fill('alice')
  await page.getByLabel('Password').fill('alice-password')
  await page.getByRole('button').click()
  await page.getByLabel('Code from your authenticator app').fill(recoveryCodes[0])
  await page.getByRole('button').evaluate((button) => {
    button.click()
    setTimeout(() => button.click(), 100)
  })
  await page.waitForURL(`${origin}/app#/orders/7`)
  t.equal(posts, 1)
})
