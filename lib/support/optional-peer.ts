import { ConfigurationError } from '../errors/configuration.js'

/** A bundle may have turned `import()` into `require()`. */
const NOT_FOUND: readonly unknown[] = ['ERR_MODULE_NOT_FOUND', 'MODULE_NOT_FOUND']

type Explain = (cause: unknown) => never

/** A bundler follows a literal `import()`, and lets its package be absent only if `.catch()` comes right after it. */
const LOADERS = {
  '@simplewebauthn/server': (explain: Explain) => import('@simplewebauthn/server').catch(explain),
  '@simplewebauthn/server/helpers': (explain: Explain) => import('@simplewebauthn/server/helpers').catch(explain),
  jose: (explain: Explain) => import('jose').catch(explain),
  kysely: (explain: Explain) => import('kysely').catch(explain),
  ldapts: (explain: Explain) => import('ldapts').catch(explain),
  'openid-client': (explain: Explain) => import('openid-client').catch(explain),
  otpauth: (explain: Explain) => import('otpauth').catch(explain),
  uqr: (explain: Explain) => import('uqr').catch(explain)
}

type Loaders = typeof LOADERS

/** Loads a package that only some applications need. `needed` names all that the feature needs, if that is more. */
export function optionalPeer<Name extends keyof Loaders> (
  name: Name,
  feature: string,
  needed: string = name
): ReturnType<Loaders[Name]> {
  return LOADERS[name]((cause) => {
    if (!NOT_FOUND.includes((cause as { code?: unknown }).code)) throw cause
    throw new ConfigurationError(
      'FST_SEC_PEER_MISSING',
      `${feature} needs the package${needed.includes(' ') ? 's' : ''} ${needed.replace(' ', ' and ')}.`,
      `npm install ${needed}`,
      { cause }
    )
  }) as ReturnType<Loaders[Name]>
}
