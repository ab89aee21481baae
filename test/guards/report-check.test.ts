import { spawnSync } from 'node:child_process'
import { symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT, temporaryFolder } from '../helpers/programs.js'

const folder = temporaryFolder(t)
symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction')
writeFileSync(join(folder, 'app.mjs'), `
import Fastify from 'fastify'
import securityPlugin from '${new URL('../../dist/lib/index.js', import.meta.url)}'

const { hierarchy = {}, strangers = 'ROLE_ANONYMOUS', ignored = ['/hooks/a/**'], admin = 'ADMIN', warns } =
  JSON.parse(process.env.SETTINGS)
export const app = Fastify()
await app.register(securityPlugin, {
  authentication (auth) { auth.userDetailsService({ loadUserByUsername () {} }) },
  web (web) { web.roleHierarchy({ ROLE_BOSS: ['ROLE_ADMIN'], ROLE_ADMIN: ['ROLE_USER'], ...hierarchy }) },
  configure (http) {
    http.httpBasic().and().anonymous().authorities(strangers).and().csrf().ignoringAntMatchers(...ignored).and()
      .authorizeRequests((rules) => rules
        .antMatchers('/admin').hasRole(admin)
        .antMatchers('/files/open/**', '/typo').permitAll()
        .antMatchers('/files/**').hasRole('READER')
        .anyRequest().authenticated())
  }
})
const ok = async () => 'ok'
app.get('/admin', ok).get('/files/*', ok).post('/hooks/*', ok)
app.get('/either', { authorize: { hasAnyRole: ['A', 'B'] } }, ok)
app.get('/odd', { authorize: { hasAuthority: 'read (all); x' } }, ok)
for (const code of warns ?? []) process.emitWarning('Look out.', { type: 'SecurityWarning', code })
`)

const run = (settings, ...parameters) =>
  spawnSync(process.execPath, [join(ROOT, 'dist/lib/cli/main.js'), 'report', 'app.mjs', ...parameters],
    { cwd: folder, encoding: 'utf8', env: { ...process.env, NODE_OPTIONS: '', SETTINGS: JSON.stringify(settings) } })

const rows = JSON.parse(run({}, '--json').stdout)

function check (settings, saved = rows) {
  writeFileSync(join(folder, 'saved.json'), JSON.stringify(saved))
  return run(settings, '--check', 'saved.json')
}

t.test('what lets more people in fails, though the rules read the same', async (t) => {
  for (const [settings, url] of [
    [{ hierarchy: { ROLE_ADMIN: ['ROLE_X'], ROLE_USER: ['ROLE_ADMIN'] } }, '/admin'],
    [{ hierarchy: { ROLE_TEMP: ['ROLE_BOSS'] } }, '/admin'],
    [{ hierarchy: { ROLE_TEMP: ['ROLE_BOSS'] }, admin: 'BOSS' }, '/admin'],
    [{ hierarchy: { ROLE_USER: ['ROLE_B'] } }, '/either'],
    [{ hierarchy: { ROLE_USER: ['ROLE_READER'] } }, '/files/*'],
    [{ hierarchy: { ROLE_USER: ['read (all); x'] } }, '/odd'],
    [{ ignored: ['/hooks/a/**', '/hooks/b/**'] }, '/hooks/*']
  ]) {
    const { status, stdout } = check(settings)
    t.strictSame([status, stdout.match(/(?<=^FAIL +easier +\w+ +)\S+/gm)], [1, [url]], JSON.stringify(settings))
  }
  t.match(check({ strangers: 'ROLE_READER' }), { status: 1, stdout: /ROLE_READER comes with: nothing -> strangers/ })
})

t.test('what narrows, or touches no route, passes', async (t) => {
  t.has(check({ hierarchy: { ROLE_X: ['ROLE_USER'] }, strangers: 'ROLE_A' }),
    { status: 0, stdout: 'No route has become easier to reach.\n' })
  for (const settings of [{ hierarchy: { ROLE_BOSS: ['ROLE_X'], ROLE_A: ['ROLE_B'] } }, { admin: 'BOSS' }]) {
    const { status, stdout, stderr } = check(settings)
    t.match([status, stdout, stderr.includes('Save it again')], [0, /^ok +changed +GET +\/admin/, false])
  }
})

t.test('a report of the rows alone passes, with a hint', async (t) => {
  const bare = rows.map(({ authorities, csrfIgnored, ...row }) => row)
  t.match(check({}, bare), { status: 0, stdout: /^No route/, stderr: /role hierarchy.*Save it again/ })
  t.match(check({}, [{ ...rows[0], authorities: ['ROLE_X'] }]), { status: 2, stderr: /no valid "authorities"/ })
})

t.test('a warning is printed once', async (t) => {
  const { stderr } = run({ warns: ['FST_SEC_RULE_UNUSED', 'OTHER'] })
  t.strictSame(stderr.match(/FST_SEC_RULE_UNUSED|OTHER/g), ['OTHER', 'FST_SEC_RULE_UNUSED'])
})
