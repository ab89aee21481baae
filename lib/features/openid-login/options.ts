import type { OpenIdProviderOptions, OpenIdUserMapper } from '../../../types/openid.js'
import type { ClaimsValidator } from '../../../types/resource-server.js'
import { invalidOption } from '../../errors/configuration.js'
import { expectInnerAddress } from '../../oauth/addresses.js'
import { multiFactorAcrOf } from '../../oauth/assurance.js'
import { rolesClaim, type RolesClaim, wordsOf } from '../../oauth/claims.js'
import { expectTenantsChosen, tenantFilter, type TenantFilter } from '../../oauth/issuer.js'
import { expectProviderUrl } from '../../oauth/provider.js'
import { validatorsOf } from '../../oauth/validators.js'
import { expectBoolean, expectKeys, expectOneOf, expectText, expectTexts } from '../../support/expect.js'

export interface OpenIdSettings {
  readonly providers: Map<string, ProviderSettings>
  timeoutMs: number
  nameClaim: string
  roles?: RolesClaim
  readonly validators: ClaimsValidator[]
  mapUser?: OpenIdUserMapper
  baseUrl?: string
  providerLogout?: { readonly returnTo: string | undefined }
}

export interface ProviderSettings
  extends Omit<OpenIdProviderOptions, 'scope' | 'authoritiesClaim' | 'validate' | 'multiFactorAcr'> {
  readonly id: string
  readonly scope: string
  readonly roles: RolesClaim | undefined
  readonly multiFactorAcr: readonly string[]
  readonly isOfTenants: TenantFilter
  readonly validators: readonly ClaimsValidator[]
}

const KEYS = [
  'issuer',
  'discoveryUri',
  'allowInsecureDiscoveryUri',
  'tenants',
  'validate',
  'clientId',
  'clientSecret',
  'scope',
  'label',
  'clientAuthentication',
  'parameters',
  'multiFactorAcr',
  'userInfo',
  'nameClaim',
  'authoritiesClaim'
]
const OWN_PARAMETERS = [
  'client_id',
  'redirect_uri',
  'response_type',
  'response_mode',
  'scope',
  'state',
  'nonce',
  'code_challenge',
  'code_challenge_method'
]

export const pathsOf = (id: string): { begin: string, callback: string, backChannel: string } => ({
  begin: `/oauth2/authorization/${id}`,
  callback: `/login/oauth2/code/${id}`,
  backChannel: `/logout/connect/back-channel/${id}`
})

export function providerSettings (id: string, options: OpenIdProviderOptions): ProviderSettings {
  if (!/^[\w-]+$/.test(expectText(id, 'A provider\'s id'))) {
    throw invalidOption(`The provider id "${id}" cannot be part of a path.`, 'use letters, digits, "-" and "_".')
  }
  const what = (option: string): string => `${option} of the provider "${id}"`
  const { scope = 'openid', authoritiesClaim, ...rest } = expectKeys(options, KEYS, what('The options'))

  if (expectProviderUrl(rest.issuer, what('The issuer')).includes('/.well-known/')) {
    throw invalidOption(
      `${what('The issuer')} is the address of its metadata, against which no issuer could be checked.`,
      'end it before /.well-known/.'
    )
  }
  expectInnerAddress(rest, `the provider "${id}"`)
  expectText(rest.clientId, what('The clientId'))
  // A key without a value is an environment variable that was not set, and must not make a public client.
  for (const key of ['clientSecret', 'label', 'nameClaim'] as const) {
    if (key in rest) expectText(rest[key], what(`The ${key}`))
  }
  expectOneOf(
    rest.clientAuthentication ?? 'client_secret_basic',
    ['client_secret_basic', 'client_secret_post'],
    what('clientAuthentication')
  )
  expectBoolean(rest.userInfo ?? true, what('userInfo'))
  for (const [name, value] of Object.entries(rest.parameters ?? {})) {
    expectText(value, what(`The parameter ${name}`))
    if (OWN_PARAMETERS.includes(name)) {
      throw invalidOption(`${what(`The parameter ${name}`)} is set by the login itself.`, 'remove it.')
    }
  }

  const scopes = new Set(['openid', ...expectTexts([scope].flat(), what('The scope')).flatMap(wordsOf)])
  return {
    ...rest,
    id,
    scope: [...scopes].join(' '),
    roles: authoritiesClaim === undefined ? undefined : rolesClaim(authoritiesClaim),
    multiFactorAcr: multiFactorAcrOf(rest, `the provider "${id}"`),
    isOfTenants: tenantFilter(rest, `the provider "${id}"`),
    validators: validatorsOf(rest)
  }
}

/** A provider's settings with what the configurer says of all providers. */
export function completed (provider: ProviderSettings, all: OpenIdSettings): ProviderSettings & { nameClaim: string } {
  const { id, issuer, tenants, nameClaim = all.nameClaim, roles = all.roles } = provider
  const validators = [...all.validators, ...provider.validators]
  expectTenantsChosen(issuer, tenants !== undefined || validators.length > 0, `the provider "${id}"`)
  return { ...provider, nameClaim, roles, validators }
}
