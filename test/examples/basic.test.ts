import t from 'tap'
import { needsChromium, openPage } from '../helpers/chromium.js'
import { serve } from '../helpers/programs.js'

t.test('a person signs in, is refused the admin page, and signs out', needsChromium, async (t) => {
  const { origin } = await serve(t, 'examples/basic/server.js')
  const page = await openPage(t)
  const fetched = new Set()
  const violations = []
  page.on('request', (request) => fetched.add(new URL(request.url()).origin))
  page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && violations.push(message.text()))

  async function signIn (password) {
    await page.getByLabel('Username').fill('alice')
    await page.getByLabel('Password').fill(password)
    await page.getByRole('button', { name: 'Sign in' }).click()
  }

  await page.goto(`${origin}/account?tab=1`)
  t.equal(page.url(), `${origin}/login`)
  t.equal(await page.getByLabel('Password').getAttribute('autocomplete'), 'current-password')
  t.equal(await page.getByLabel('Password').getAttribute('type'), 'password')
  await signIn('wrong')
  t.equal(await page.getByRole('alert').textContent(), 'Invalid credentials')
  await signIn('alice-password')
  await page.waitForURL(`${origin}/account?tab=1`)
  t.equal(await page.getByRole('heading').textContent(), 'Your account')

  t.equal((await page.goto(`${origin}/admin`)).status(), 403)
  t.equal(await page.getByRole('heading').textContent(), 'Forbidden')

  await page.goto(origin)
  await page.getByRole('link', { name: 'Sign out alice' }).click()
  await page.getByRole('button', { name: 'Sign out' }).click()
  t.equal(await page.getByRole('alert').textContent(), 'You have been signed out')
  await page.goto(`${origin}/account`)
  t.equal(page.url(), `${origin}/login`)
  t.strictSame([...fetched], [origin], 'nothing is loaded from elsewhere')
  t.strictSame(violations, [])
})
