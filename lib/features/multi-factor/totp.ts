// RFC 6238, with the settings that every authenticator app understands: SHA-1, six digits and thirty seconds.
import { optionalPeer } from '../../support/optional-peer.js'

const PERIOD_SECONDS = 30
/** For a phone's clock, and the time that typing takes. */
const STEPS_EITHER_WAY = 1
/** A QR code grows with it, until no camera reads it. */
const MAX_LABEL_LENGTH = 64
const QR_BORDER = 4

export interface Totp {
  /** 160 bits, in Base32. */
  newSecret (): string
  uriOf (secret: string, issuer: string, username: string): string
  /** As SVG. */
  qrCodeOf (uri: string): string
  /** The time step of a right code. */
  stepOf (secret: string, code: string): number | undefined
}

export const isTotpCode = (code: string): boolean => /^\d{6}$/.test(code)

/** A colon parts the issuer from the name. */
const labelOf = (text: string): string =>
  [...text.replaceAll(':', ' ').replace(/\p{Cs}/gu, '\ufffd')].slice(0, MAX_LABEL_LENGTH).join('')

export async function loadTotp (): Promise<Totp> {
  const { Secret, TOTP } = await optionalPeer('otpauth', 'multiFactor()', 'otpauth uqr')
  const { renderSVG } = await optionalPeer('uqr', 'multiFactor()')
  const settings = { algorithm: 'SHA1', digits: 6, period: PERIOD_SECONDS }
  return {
    newSecret: () => new Secret({ size: 20 }).base32,
    uriOf: (secret, issuer, username) =>
      new TOTP({ ...settings, secret, issuer: labelOf(issuer), label: labelOf(username) }).toString(),
    qrCodeOf: (uri) => renderSVG(uri, { border: QR_BORDER }),

    stepOf (secret, token) {
      if (!isTotpCode(token)) return undefined
      const timestamp = Date.now()
      const offset = new TOTP({ ...settings, secret }).validate({ token, timestamp, window: STEPS_EITHER_WAY })
      return offset === null ? undefined : Math.floor(timestamp / 1000 / PERIOD_SECONDS) + offset
    }
  }
}
