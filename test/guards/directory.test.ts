import { Attribute, Change } from 'ldapts'
import t from 'tap'
import { basic, clock, start } from '../helpers/app.js'
import { client, signedIn } from '../helpers/client.js'
import { needs } from '../helpers/programs.js'
import { BASE, MANAGER, slapd } from '../helpers/slapd.js'

const byPattern = (ldap) => ldap.userDnPatterns('uid={0}')
const bySearch = (ldap) => ldap.userSearchFilter('(|(uid={0})(mail={0}))')
const byComparing = (ldap) => byPattern(ldap).passwordCompare().passwordAttribute('userPassword')
/** Unlike the root DN, it is subject to limits and access rules. */
const READER = { managerDn: `uid=reader,${BASE}`, managerPassword: 'reader-password' }

const withLdap = (t, source, customize, more) =>
  start(t, { authentication: (auth) => customize(auth.ldapAuthentication().contextSource(source)), ...more })
const status = async (app, ...who) => (await app.inject({ url: '/me', headers: basic(...who) })).statusCode
const failure = (app, username, password = `${username}-password`) =>
  app.authenticationManager.authenticate({ kind: 'password', username, password }).catch(({ code }) => code)
const person = (directory, uid, fields) => directory.add(`uid=${uid}`,
  { objectClass: 'inetOrgPerson', uid, cn: uid, sn: 'Person', userPassword: `${uid}-password`, ...fields })

t.test('a password that was reset signs nobody in', needs('slapd'), async (t) => {
  const directory = await slapd(t, undefined, {
    modules: ['ppolicy'],
    access: ['access to attrs=pwdReset by * none'],
    settings: ['overlay ppolicy', `ppolicy_default cn=policy,${BASE}`]
  })
  const { url } = directory
  await directory.add('cn=policy', {
    objectClass: ['device', 'pwdPolicy'],
    cn: 'policy',
    pwdAttribute: 'userPassword',
    pwdMustChange: 'TRUE',
    // Every bind of a good password comes with a warning.
    pwdMaxAge: '1000',
    pwdExpireWarning: '2000'
  })
  const reset = (uid, value = 'TRUE') => directory.manage((ldap) => ldap.modify(`uid=${uid},${BASE}`,
    new Change({ operation: 'replace', modification: new Attribute({ type: 'pwdReset', values: [value] }) })))
  for (const uid of ['una', 'vic', 'wes', 'reader']) await person(directory, uid)
  await reset('una')
  await reset('vic', 'FALSE')

  for (const [name, manager, customize] of [
    ['a pattern alone', {}, byPattern],
    ['a search alone', {}, bySearch],
    ['a manager', MANAGER, bySearch],
    ['a manager who cannot see the attribute', READER, byPattern],
    ['comparing', MANAGER, byComparing],
    ['a mapper', MANAGER, (ldap) => byComparing(ldap.userDetailsContextMapper(() => ({ credentialsExpired: false })))]
  ]) {
    const app = await withLdap(t, { url, ...manager }, customize)
    t.strictSame(
      [await status(app, 'una'), await failure(app, 'una'), await failure(app, 'una', 'wrong'),
        await status(app, 'vic')],
      [401, 'FST_SEC_CREDENTIALS_EXPIRED', 'FST_SEC_BAD_CREDENTIALS', 200], name)
  }

  const pass = clock(t)
  const configure = (http) => http.formLogin().and().rememberMe((remember) => remember.persistent())
  const app = await withLdap(t, { url, ...MANAGER }, bySearch, { configure })
  const browser = await signedIn(app, 'wes', undefined, { 'remember-me': 'on' })
  const remembered = client(app, { cookies: { 'remember-me': browser.cookies['remember-me'] } })
  t.equal(await browser.whoami(), 'wes')
  await reset('wes')
  pass(61)
  t.strictSame([await remembered.whoami(), await browser.whoami()], [401, 401], 'a reset ends what was signed in')

  await reset('reader')
  const orphaned = await withLdap(t, { url, ...READER }, bySearch)
  t.equal(await status(orphaned, 'vic'), 503, 'the manager\'s password is no fault of the user\'s')
  t.match(JSON.stringify(orphaned.logs), /managerPassword be changed/)
})

t.test('a search that the directory cuts short is not believed', needs('slapd'), async (t) => {
  const directory = await slapd(t, undefined, { settings: ['sizelimit 1'] })
  await person(directory, 'reader')
  for (const uid of ['una', 'vic']) await person(directory, uid, { mail: 'both@app.test', userPassword: 'shared' })
  for (const cn of ['staff', 'banned']) {
    await directory.add(`cn=${cn}`, { objectClass: 'groupOfUniqueNames', cn, uniqueMember: `uid=vic,${BASE}` })
  }
  for (const manager of [{}, READER]) {
    const app = await withLdap(t, { url: directory.url, ...manager }, bySearch)
    t.strictSame([await status(app, 'both@app.test', 'shared'), await status(app, 'una', 'shared')], [401, 200])
    t.equal(await status(app, 'vic', 'shared'), 503, 'some of the groups are not all')
    t.match(JSON.stringify(app.logs), /size limit/)
  }
})

t.test('a search that the directory gives up is an outage', needs('slapd'), async (t) => {
  const directory = await slapd(t, undefined, { settings: ['sizelimit size.unchecked=1'] })
  for (const uid of ['una', 'vic']) await person(directory, uid)
  t.equal(await status(await withLdap(t, { url: directory.url }, bySearch), 'una'), 503)
})
