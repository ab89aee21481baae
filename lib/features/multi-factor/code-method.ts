import type { Factor } from '../../../types/authentication.js'
import { FACTOR_RECORD, type FactorRecord, factorRecordOf } from '../../accounts/factor-record.js'
import type { Change } from '../../accounts/facts.js'
import { seal, unseal } from '../../accounts/sealing.js'
import type { AccountKey } from '../../accounts/store/store.js'
import { provedNow } from '../../authentication/factors.js'
import type { ChainBuilder } from '../../chain/chain-builder.js'
import type { ProofMethod } from '../../chain/factor-registry.js'
import { RequestError } from '../../errors/refusals.js'
import { afterWrongCode, refusalOfCodes } from './code-limit.js'
import { digestOfCode, presentedCode } from './codes.js'
import { codeForm } from './pages.js'
import type { MultiFactorSettings } from './settings.js'
import { isTotpCode, type Totp } from './totp.js'

type Verdict = 'totp' | 'recoveryCode' | 'wrong' | 'unreadable' | RequestError

const factorsIn = ({ totp, recoveryCodes = [] }: FactorRecord): Factor[] =>
  [...totp ? ['totp' as const] : [], ...recoveryCodes.length > 0 ? ['recoveryCode' as const] : []]

/** An authenticator app's code or a recovery code, in one field. */
export function codeMethod (http: ChainBuilder, totp: Totp, settings: MultiFactorSettings): ProofMethod {
  const { accounts, secrets, events } = http.runtime

  /** The verdict is told only once its change is stored, so parallel guesses outrun neither single use nor the limit. */
  function judge (account: AccountKey, record: FactorRecord, code: string): Change<FactorRecord, Verdict> {
    const refusal = refusalOfCodes(record.wrongCodes)
    if (refusal) return { result: refusal }
    if (factorsIn(record).length === 0) return { result: 'wrong' }
    const { wrongCodes, ...cleared } = record

    if (record.totp && isTotpCode(code)) {
      const opened = unseal(secrets, account, record.totp.sealedSecret)
      // It does not count: the user needs their tries for a recovery code.
      if (!opened) return { result: 'unreadable' }
      const lastStep = totp.stepOf(opened.secret, code)
      if (lastStep !== undefined && lastStep > record.totp.lastStep) {
        const sealedSecret = opened.isCurrent ? record.totp.sealedSecret : seal(secrets, account, opened.secret)
        return { next: { ...cleared, totp: { ...record.totp, sealedSecret, lastStep } }, result: 'totp' }
      }
    }
    const digest = digestOfCode(code)
    if (record.recoveryCodes?.includes(digest)) {
      const recoveryCodes = record.recoveryCodes.filter((each) => each !== digest)
      return { next: { ...cleared, recoveryCodes }, result: 'recoveryCode' }
    }
    return { next: { ...record, wrongCodes: afterWrongCode(wrongCodes) }, result: 'wrong' }
  }

  return {
    factors: ['totp', 'recoveryCode'],
    chain: http,
    enrolUrl: settings.totpUrl,
    title: 'Authenticator app and recovery codes',
    availableTo: ({ account }) => factorsIn(factorRecordOf(account)),
    isPresented: ({ request }) => presentedCode(request) !== undefined,
    form: codeForm,

    async check ({ account }, exchange) {
      const code = presentedCode(exchange.request)
      if (!account || code === undefined) return undefined
      const verdict = await accounts.facts.change(account, FACTOR_RECORD, (record: FactorRecord = {}) =>
        judge(account, record, code))
      if (verdict instanceof RequestError) throw verdict
      if (verdict === 'unreadable') events.secretUnreadable(account, exchange)
      if (verdict === 'recoveryCode') events.factorChanged(account, verdict, 'used', exchange)
      return verdict === 'totp' || verdict === 'recoveryCode' ? provedNow(verdict) : undefined
    }
  }
}
