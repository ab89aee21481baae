import { invalidOption } from '../../errors/configuration.js'
import type { ReplyHead } from '../../http/head.js'
import { INLINE_SOURCES, type InlineSources } from '../../http/pages/layout.js'
import { expectBoolean, expectHeaderValue, expectInteger, expectOneOf } from '../../support/expect.js'

type Values = Readonly<Record<string, string | ((head: ReplyHead) => string)>>

/** Headers by the replies that get them. */
export interface HeaderSet {
  readonly always?: Values
  readonly overHttps?: Values
  /** All or none: they are left out when the handler set any of them, and on a 304. */
  readonly caching?: Values
}

export interface HeaderSource {
  headers (): HeaderSet
}

export class FixedHeaders implements HeaderSource {
  readonly #set: HeaderSet

  constructor (set: HeaderSet) {
    this.#set = set
  }

  headers (): HeaderSet {
    return this.#set
  }
}

export class FrameOptions implements HeaderSource {
  #value = 'DENY'

  deny (): this {
    this.#value = 'DENY'
    return this
  }

  sameOrigin (): this {
    this.#value = 'SAMEORIGIN'
    return this
  }

  headers (): HeaderSet {
    return { always: { 'x-frame-options': this.#value } }
  }
}

export class StrictTransportSecurity implements HeaderSource {
  #seconds = 31_536_000
  #includeSubDomains = true
  #preload = false

  maxAgeInSeconds (seconds: number): this {
    this.#seconds = expectInteger(seconds, 'maxAgeInSeconds', 0)
    return this
  }

  includeSubDomains (include = true): this {
    this.#includeSubDomains = expectBoolean(include, 'includeSubDomains')
    return this
  }

  preload (preload = true): this {
    this.#preload = expectBoolean(preload, 'preload')
    return this
  }

  headers (): HeaderSet {
    const directives = [
      `max-age=${this.#seconds}`,
      this.#includeSubDomains && 'includeSubDomains',
      this.#preload && 'preload'
    ]
    return { overHttps: { 'strict-transport-security': directives.filter(Boolean).join(' ; ') } }
  }
}

export class ContentSecurityPolicy implements HeaderSource {
  #policy = 'default-src \'self\''
  #reportOnly = false

  /** `{nonce}` stands for `request.cspNonce()`, as in `script-src 'nonce-{nonce}'`. The text may span lines. */
  policyDirectives (policy: string): this {
    this.#policy = expectHeaderValue(
      typeof policy === 'string' ? policy.trim().replace(/\s+/g, ' ') : policy,
      'policyDirectives'
    )
    return this
  }

  reportOnly (reportOnly = true): this {
    this.#reportOnly = expectBoolean(reportOnly, 'reportOnly')
    return this
  }

  headers (): HeaderSet {
    return {
      always: { [`content-security-policy${this.#reportOnly ? '-report-only' : ''}`]: policyValue(this.#policy) }
    }
  }
}

const REFERRER_POLICIES = [
  'no-referrer', 'no-referrer-when-downgrade', 'same-origin', 'origin', 'strict-origin', 'origin-when-cross-origin',
  'strict-origin-when-cross-origin', 'unsafe-url'
] as const

export type ReferrerPolicyValue = typeof REFERRER_POLICIES[number]

export class ReferrerPolicy implements HeaderSource {
  #policy: ReferrerPolicyValue = 'no-referrer'

  policy (policy: ReferrerPolicyValue): this {
    this.#policy = expectOneOf(policy, REFERRER_POLICIES, 'The referrer policy')
    return this
  }

  headers (): HeaderSet {
    return { always: { 'referrer-policy': this.#policy } }
  }
}

export class PermissionsPolicy implements HeaderSource {
  #policy: string | undefined

  policy (policy: string): this {
    this.#policy = expectHeaderValue(policy, 'The permissions policy')
    return this
  }

  headers (): HeaderSet {
    if (this.#policy === undefined) {
      throw invalidOption(
        'permissionsPolicy() has no policy.',
        "add one, such as policy('camera=(), geolocation=()')."
      )
    }
    return { always: { 'permissions-policy': this.#policy } }
  }
}

const NONCE = '{nonce}'

/** The policy for one reply. */
function policyValue (policy: string): (head: ReplyHead) => string {
  const hasNonce = policy.includes(NONCE)
  const forOurPages = new Map(INLINE_SOURCES.map((inline) => [inline, allowingInline(policy, inline)]))
  return (head) => {
    const text = (head.inline && forOurPages.get(head.inline)) ?? policy
    return hasNonce ? text.replaceAll(NONCE, head.nonce) : text
  }
}

/** Our pages allow their own inline style and script by hash, and its requests, and keep the rest of the policy. */
function allowingInline (policy: string, { style, script, connect }: InlineSources): string {
  const connecting = connect === undefined ? policy : allowing(policy, 'connect', connect)
  return allowing(script === undefined ? connecting : allowing(connecting, 'script', script), 'style', style)
}

/** A hash would switch that off, for the markup that an application puts around ours. */
const allowsAllInline = (sources: readonly string[]): boolean =>
  sources.some((source) => source.toLowerCase() === '\'unsafe-inline\'') &&
  !sources.some((source) => /^'(?:nonce-|sha\d+-|strict-dynamic)/i.test(source))

function allowing (policy: string, kind: 'style' | 'script' | 'connect', source: string): string {
  const narrowest = kind === 'connect' ? 'connect-src' : `${kind}-src-elem`
  const directives = policy.split(';').map((directive) => directive.trim().split(' '))
  const [governing] = [narrowest, `${kind}-src`, 'default-src'].flatMap((name) =>
    directives.filter(([own]) => own?.toLowerCase() === name)
  )
  if (!governing || (kind === 'connect' ? governing.includes(source) : allowsAllInline(governing))) return policy
  const sources = governing.slice(1).filter((each) => each !== '\'none\'')
  const others = directives.filter(([name]) => name && name.toLowerCase() !== narrowest)
  return [[narrowest, ...sources, source], ...others].map((directive) => directive.join(' ')).join('; ')
}
