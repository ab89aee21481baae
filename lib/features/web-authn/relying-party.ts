// Whom passkeys are made for. It never comes from a request, whose Host anyone can choose.
import { isIP } from 'node:net'
import { domainToASCII } from 'node:url'
import type { Runtime } from '../../chain/runtime.js'
import { invalidOption } from '../../errors/configuration.js'
import { expectText } from '../../support/expect.js'
import type { WebAuthnSettings } from './settings.js'

export interface RelyingParty {
  readonly id: string
  readonly name: string
  readonly origins: readonly string[]
}

/** An Android app, which its signing certificate names. */
const APP_ORIGIN = /^android:apk-key-hash:[\w-]+$/

const isAddress = (host: string): boolean => host.startsWith('[') || isIP(host) !== 0

/** Gives it as a browser writes it. */
export function expectOrigin (text: string): string {
  if (APP_ORIGIN.test(expectText(text, 'An origin of allowedOrigins()'))) return text
  if (/^https?:\/\/[^/?#@*\s\\]+\/?$/i.test(text) && URL.canParse(text)) return new URL(text).origin
  throw invalidOption(
    'allowedOrigins() got something that is no origin.',
    'pass ones such as https://app.example.com, with no path and no wildcard.'
  )
}

export function expectRpId (text: string): string {
  const id = /[/:?#@\\]/.test(expectText(text, 'The argument of rpId()')) ? '' : domainToASCII(text)
  if (/^[\w-]+(?:\.[\w-]+)*$/.test(id) && !isAddress(id)) return id
  throw invalidOption(
    'The argument of rpId() is no domain.',
    'pass one such as example.com or localhost, with no scheme and no port. An IP address will not do.'
  )
}

function expectWithin (id: string, { origin, hostname }: URL): void {
  if (isAddress(hostname)) {
    throw invalidOption(
      `webAuthn() would run at ${origin}, but browsers make no passkeys for an IP address.`,
      'use a name, such as localhost, in baseUrl and allowedOrigins().'
    )
  }
  if (hostname === id || (id.includes('.') && hostname.endsWith(`.${id}`))) return
  throw invalidOption(
    `The rpId of webAuthn() is "${id}", which browsers refuse at ${origin}.`,
    `call rpId() with "${hostname}" or a domain of yours above it, that all of allowedOrigins() lie in.`
  )
}

export function relyingPartyOf (settings: WebAuthnSettings, { site, events }: Runtime): RelyingParty {
  const id = settings.rpId ?? (site.origin && new URL(site.origin).hostname)
  const origins = settings.allowedOrigins ?? (site.origin === undefined ? undefined : [site.origin])
  if (!id || !origins) {
    throw invalidOption(
      'webAuthn() does not know the address at which browsers find the application.',
      "add baseUrl: 'https://app.example.com' to the plugin's options, or call both rpId() and allowedOrigins()."
    )
  }
  for (const url of origins.filter((origin) => !APP_ORIGIN.test(origin)).map((origin) => new URL(origin))) {
    expectWithin(id, url)
    if (url.protocol === 'https:' || /(?:^|\.)localhost$/.test(url.hostname)) continue
    events.warn(
      'FST_SEC_PASSKEYS_NEED_HTTPS',
      `Browsers offer no passkeys at ${url.origin}. Fix: serve the application over HTTPS, or at localhost.`
    )
  }
  return { id, name: settings.rpName ?? id, origins }
}
