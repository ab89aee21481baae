// The sources of users under their lasting names. A login record names one by its position, which may change.
import type { UserDetailsService } from '../../types/authentication.js'
import type { DataSource } from '../../types/users.js'
import type { Registration } from '../authentication/provider-manager.js'
import { ConfigurationError } from '../errors/configuration.js'
import { isUserService } from '../sessions/sources.js'
import { haveSameData } from '../support/same-data.js'
import { DEFAULT_SOURCE } from './store/store.js'

/** Whatever can vouch for a user. Only those that the application declared as sources of users have a declaration. */
export type Holder = Omit<Registration, 'provider'>

export interface AccountSource {
  readonly name: string
  /** The objects that stand for it: one table may be declared on several chains. */
  readonly holders: readonly object[]
  readonly users: UserDetailsService | undefined
  readonly home: 'memory' | DataSource | undefined
}

const unnamed = (problem: string, remedy: string): ConfigurationError =>
  new ConfigurationError('FST_SEC_SOURCE_NAME', problem, remedy)

function grouped (holders: readonly Holder[]): Holder[][] {
  const groups: Holder[][] = []
  for (const holder of holders) {
    const group = groups.find(([first]) => first && haveSameData(first.source, holder.source))
    if (group) group.push(holder)
    else groups.push([holder])
  }
  return groups
}

function nameOf (group: readonly Holder[], isLone: boolean): string {
  const [name, other] = new Set(group.flatMap(({ declared }) => declared?.name ?? []))
  if (other !== undefined) {
    throw unnamed(`One source of users is called both "${name}" and "${other}".`, 'give it one name.')
  }
  if (name !== undefined || isLone) return name ?? DEFAULT_SOURCE
  throw unnamed(
    'There are several sources of users, and second factors are kept by the name of each.',
    "add .name('staff') or the like to every one, and { name } as the second argument of authenticationProvider(). " +
    `One that was alone until now is "${DEFAULT_SOURCE}". If two have the same people, use one of them for both.`
  )
}

/** Providers and the services of mechanisms are sources only in an application that declares none. */
export function accountSources (holders: readonly Holder[]): AccountSource[] {
  const declared = holders.filter(({ declared }) => declared)
  const groups = grouped(declared.length > 0 ? declared : holders)
  if (groups.length === 0) return [{ name: DEFAULT_SOURCE, holders: [], users: undefined, home: undefined }]

  const sources = groups.map((group): AccountSource => ({
    name: nameOf(group, groups.length === 1),
    holders: group.map(({ source }) => source),
    users: group.map(({ source }) => source).find(isUserService),
    home: group.map(({ declared }) => declared?.home).find(Boolean)
  }))
  const twice = sources.find(({ name }, index) => sources.findIndex((other) => other.name === name) < index)
  if (!twice) return sources
  throw unnamed(
    `Two sources of users are called "${twice.name}".`,
    'if they have different people, give each its own name; if the same, use one service or data source for both.'
  )
}

export const standsFor = ({ holders }: AccountSource, holder: object | undefined): boolean =>
  holder !== undefined && holders.some((own) => haveSameData(own, holder))
