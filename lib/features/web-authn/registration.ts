// What a signed-in user does with their passkeys.
import { FACTOR_RECORD, type FactorRecord } from '../../accounts/factor-record.js'
import { endLogins } from '../../accounts/manager.js'
import type { AccountKey, StoredPasskey } from '../../accounts/store/store.js'
import type { Exchange } from '../../chain/exchange.js'
import { RequestError } from '../../errors/refusals.js'
import { bodyField } from '../../http/body.js'
import { CREDENTIAL } from '../../http/pages/passkeys.js'
import { sendJson, sendPage } from '../../http/send.js'
import { withFlag } from '../../http/urls.js'
import { isScriptedLogin } from '../../login/answers.js'
import {
  accountOwner, destinationAfterChange, mayKeepAdded, ownerWhoMayChange, type ProvedOwner
} from '../../login/factor-changes.js'
import { hasFlag, linksFrom, tokenFieldFor } from '../../login/proof-pages.js'
import { memberOf } from '../../support/plain-data.js'
import type { Ceremonies } from './ceremonies.js'
import { attestationIn } from './credentials.js'
import { expectLocalOwner, type LocalUser, notePasskeysOf } from './owners.js'
import { MAX_LABEL_LENGTH, passkeysPage } from './page.js'
import { belowRegistration, formUrls, type WebAuthnSettings } from './settings.js'

const MAX_PASSKEYS = 30

const NOTICES = {
  added: 'The passkey was added.',
  renamed: 'The passkey was renamed.',
  removed: 'The passkey was removed.'
}

const refused = (): RequestError =>
  new RequestError(400, 'FST_SEC_INVALID_PASSKEY', 'That passkey could not be added. Please try again.')

const tooMany = (): RequestError =>
  new RequestError(409, 'FST_SEC_TOO_MANY_PASSKEYS', `An account can have ${MAX_PASSKEYS} passkeys. Remove one first.`)

/** The same whether it is another user's or nobody's. */
const notTheirs = (): RequestError => new RequestError(403, 'FST_SEC_PASSKEY_UNKNOWN', 'You have no such passkey.')

function expectLabel (given: unknown): string {
  const label = typeof given === 'string' ? given.trim() : ''
  if (label !== '' && label.length <= MAX_LABEL_LENGTH && !/[\p{Cc}\p{Cs}]/u.test(label)) return label
  throw new RequestError(400, 'FST_SEC_INVALID_LABEL', `A passkey needs a name of 1 to ${MAX_LABEL_LENGTH} characters.`)
}

function expectId (given: unknown): string {
  if (typeof given === 'string' && given !== '') return given
  throw new RequestError(400, 'FST_SEC_INVALID_PASSKEY', 'The id of the passkey is missing.')
}

const isoTime = (time: number | undefined): string | null => time === undefined ? null : new Date(time).toISOString()

const summaryOf = ({ id, label, createdAt, lastUsedAt, backupState, transports }: StoredPasskey): object =>
  ({ id, label, created: isoTime(createdAt), lastUsed: isoTime(lastUsedAt), backedUp: backupState, transports })

interface Registrant extends LocalUser {
  readonly proved: ProvedOwner
}

export class Registration {
  readonly #ceremonies: Ceremonies
  readonly #settings: WebAuthnSettings

  constructor (ceremonies: Ceremonies, settings: WebAuthnSettings) {
    this.#ceremonies = ceremonies
    this.#settings = settings
  }

  async list (exchange: Exchange): Promise<void> {
    const { account } = await expectLocalOwner(exchange, await accountOwner(exchange))
    const passkeys = await exchange.runtime.accounts.store.listPasskeys(account)
    sendJson(exchange.reply, 200, { passkeys: passkeys.map(summaryOf) })
  }

  async show (exchange: Exchange): Promise<void> {
    if (isScriptedLogin(exchange)) return await this.list(exchange)
    const { account } = await expectLocalOwner(exchange, await accountOwner(exchange))
    await this.#sendPage(exchange, account)
  }

  async sendOptions (exchange: Exchange): Promise<void> {
    const { account } = await this.#ownerWhoMayChange(exchange)
    const existing = await exchange.runtime.accounts.store.listPasskeys(account)
    if (existing.length >= MAX_PASSKEYS) throw tooMany()
    sendJson(exchange.reply, 200, await this.#ceremonies.creationOptions(exchange, account, existing))
  }

  async add (exchange: Exchange): Promise<void> {
    const { reply, session, runtime: { site } } = exchange
    const owner = await this.#ownerWhoMayChange(exchange)
    if (!await this.#isDone(exchange, owner.account, this.#store(exchange, owner))) return
    const wanted = session?.notes.afterEnrolment === undefined ? undefined : await destinationAfterChange(exchange)
    if (!isScriptedLogin(exchange)) return site.redirect(reply, wanted ?? this.#pageAfter('added'))
    sendJson(reply, 200, { success: true, redirectUrl: wanted && site.publicUrl(wanted) })
  }

  async rename (exchange: Exchange): Promise<void> {
    const { request, runtime: { accounts } } = exchange
    const { account } = await expectLocalOwner(exchange, await accountOwner(exchange))
    async function change (): Promise<void> {
      const [id, label] = [expectId(bodyField(request, 'id')), expectLabel(bodyField(request, 'label'))]
      if (!await accounts.store.renamePasskey(account, id, label)) throw notTheirs()
    }
    if (await this.#isDone(exchange, account, change())) this.#acknowledge(exchange, 'renamed')
  }

  async remove (exchange: Exchange, id: unknown): Promise<void> {
    const { accounts, events } = exchange.runtime
    const { account } = await this.#ownerWhoMayChange(exchange)
    async function change (): Promise<void> {
      if (!await accounts.store.removePasskey(account, expectId(id))) throw notTheirs()
      events.factorChanged(account, 'passkey', 'removed', exchange)
      // Whoever has found it may be signed in by it.
      await endLogins(exchange.runtime, account, exchange.session?.storedId?.key)
      if ((await accounts.store.listPasskeys(account)).length > 0) return
      // Recovery codes and trusted browsers go with the last second factor.
      await accounts.facts.change(account, FACTOR_RECORD, ({ totp }: FactorRecord = {}) =>
        totp ? { result: undefined } : { next: null, result: undefined })
    }
    if (await this.#isDone(exchange, account, change())) this.#acknowledge(exchange, 'removed')
  }

  async #ownerWhoMayChange (exchange: Exchange): Promise<Registrant> {
    const proved = await ownerWhoMayChange(exchange, this.#settings.registrationUrl)
    return { ...await expectLocalOwner(exchange, proved), proved }
  }

  /** Takes Spring's JSON, or the same two fields of a form. */
  async #store (exchange: Exchange, owner: Registrant): Promise<void> {
    const { request, runtime: { accounts: { store }, events } } = exchange
    const { account } = owner
    const fields = bodyField(request, 'publicKey') ?? request.body
    const label = expectLabel(memberOf(fields, 'label'))
    const attestation = attestationIn(memberOf(fields, CREDENTIAL))
    const made = attestation && await this.#ceremonies.checkAttestation(exchange, attestation)
    if (!made) throw refused()

    await notePasskeysOf(exchange, owner)
    if (!await store.addPasskey(account, made.handle, { ...made.passkey, label })) throw refused()
    try {
      // Checked afterwards, so that parallel requests cannot all take the last place, or all be the first.
      if ((await store.listPasskeys(account)).length > MAX_PASSKEYS) throw tooMany()
      if (!await mayKeepAdded(exchange, owner.proved, ['passkey'])) throw refused()
    } catch (error) {
      await store.removePasskey(account, made.passkey.id)
      throw error
    }
    events.factorChanged(account, 'passkey', 'added', exchange)
  }

  /** A browser whose change is refused gets the page again, with the reason. */
  async #isDone (exchange: Exchange, account: AccountKey, change: Promise<void>): Promise<boolean> {
    try {
      await change
      return true
    } catch (error) {
      const hasPage = this.#settings.hasRegistrationPage && !isScripted(exchange)
      if (!hasPage || !(error instanceof RequestError) || error.statusCode >= 500) throw error
      await this.#sendPage(exchange, account, error)
      return false
    }
  }

  #acknowledge (exchange: Exchange, change: keyof typeof NOTICES): void {
    if (isScripted(exchange)) exchange.reply.code(204).send()
    else exchange.runtime.site.redirect(exchange.reply, this.#pageAfter(change))
  }

  #pageAfter (change: keyof typeof NOTICES): string {
    return withFlag(this.#settings.registrationUrl, change)
  }

  async #sendPage (exchange: Exchange, account: AccountKey, error?: RequestError): Promise<void> {
    const { reply, session, runtime: { accounts, site } } = exchange
    const settings = this.#settings
    const action = site.publicUrl(settings.registrationUrl)
    sendPage(reply, error?.statusCode ?? 200, passkeysPage({
      passkeys: await accounts.store.listPasskeys(account),
      error: error?.message,
      notice: error ? undefined : Object.entries(NOTICES).find(([flag]) => hasFlag(exchange, flag))?.[1],
      isNeeded: session?.notes.afterEnrolment !== undefined,
      token: tokenFieldFor(exchange),
      urls: formUrls(site, settings, action, belowRegistration(settings, 'options')),
      renameUrl: site.publicUrl(belowRegistration(settings, 'rename')),
      removeUrl: site.publicUrl(belowRegistration(settings, 'remove')),
      links: linksFrom(exchange, 'passkey'),
      reply
    }))
  }
}

/** No form sends DELETE. */
const isScripted = (exchange: Exchange): boolean => exchange.method === 'DELETE' || isScriptedLogin(exchange)
