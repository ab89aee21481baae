import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import ts from 'typescript'
import { ROOT } from '../helpers/programs.js'

// Every name here is a promise to users. Change the list only on purpose.
const EXPORTS = {
  '.': {
    values: `
      AUTHENTICATION_MANAGER AUTHENTICATION_MANAGER_BUILDER AccessDeniedError AuthenticationError
      AuthenticationManagerBuilder ConfigurationError ConfiguredSecurityBuilder HttpSecurity LOGIN_PAGE PORT_MAPPER
      REMEMBER_ME_SERVICES REQUEST_CACHE SECURITY_CONTEXT_REPOSITORY SESSION_STRATEGY User WebSecurity
      currentAuthentication default loginConfigurer memoryAccountStore memoryStore openApiSecurity passwordEncoder
      redisStore runAs secured securityPlugin sharedKey sqlAccountStore sqlStore sqlTokenRepository`,
    types: `
      AccessCheck AccessRow AccessTokenOptions AnonymousAuthentication Authentication AuthenticationEventPublisher
      AuthenticationManager AuthenticationProvider AuthenticationResult Authority Authorize AuthorizeKeyword Awaitable
      BuildEvents BuildState ChainConfigurer ClaimsValidator Contributions Credentials CsrfToken DataSource Endpoint
      EntryPoint ErrorCode ErrorHandler ExpiringRecords ExplainRequest Explanation Filter FilterHook FilterName
      FirewallOptions Handler JwtAlgorithm JwtOptions LdapContextSourceOptions LdapEntry LdapTlsOptions
      LdapUserDetailsMapper LoginAttempt LoginConfigurer LoginDefinition LoginFailure LoginGate LoginGuard LoginOffer
      LoginOutcome LoginPageModel LoginPageRenderer LoginPipeline LogoutHandler Mechanism Mechanisms
      MemoryStoreOptions NewUser ObjectPostProcessor OpaqueTokenOptions OpenApiSecuritySettings OpenIdIdentity
      OpenIdProviderOptions OpenIdUserMapper PasswordCredentials PasswordEncoder PasswordEncoderOptions PasswordPolicy
      PersistentToken PersistentTokenRepository PortMapper Principal RedisStoreOptions RememberMeServices RequestCache
      RequestMatcher RequestPredicate RequestSummary Requirements Role RoleHierarchy RuntimeEvents Security
      SecurityConfigurer SecurityContextRepository SecurityEvents SecurityFilterChain SecurityHook SecurityHooks
      SecurityPluginConfigurer SecurityTypes SessionCookieOptions SessionOptions SessionRegistry SessionStrategy
      SessionSummary SharedKey SignInStep SignOutStep SqlStoreOptions Store UserAuthentication UserCache UserChanges
      UserDetails UserDetailsPasswordManager UserDetailsService UserManager Verdict Verified
      AccountManager AccountStore Factor Factors Proofs SourceOption SqlAccountStoreOptions`
  },
  './testing': {
    values: `
      browser injectAs`,
    types: `
      Browser BrowserOptions TestRequest TestUser`
  }
}

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
const entries = Object.entries(manifest.exports).filter(([, target]) => target.types)
const program = ts.createProgram(
  entries.map(([, { types }]) => join(ROOT, types)),
  { module: ts.ModuleKind.NodeNext, types: [] }
)
const checker = program.getTypeChecker()
const namesIn = (text) => text.trim().split(/\s+/)
const difference = (actual, listed) => ({
  added: actual.filter((name) => !listed.includes(name)),
  lost: listed.filter((name) => !actual.includes(name))
})

t.strictSame(
  Object.keys(manifest.exports).sort(),
  [...Object.keys(EXPORTS), './package.json'].sort(),
  'the entry points'
)

for (const [entry, { types }] of entries) {
  const specifier = manifest.name + entry.slice(1)
  t.test(`${specifier} exports what is listed`, async (t) => {
    const values = namesIn(EXPORTS[entry].values)
    const declared = checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(join(ROOT, types))))
      .map(({ name }) => name)
    t.strictSame(difference(Object.keys(await import(specifier)), values), { added: [], lost: [] }, 'at run time')
    t.strictSame(
      difference(declared, [...values, ...namesIn(EXPORTS[entry].types)]),
      { added: [], lost: [] },
      'in the declarations'
    )
  })
}
