import type { PasskeyUrls } from '../../http/pages/passkeys.js'
import type { Site } from '../../http/site.js'

export interface WebAuthnSettings {
  rpId?: string
  rpName?: string
  allowedOrigins?: readonly string[]
  hasRegistrationPage: boolean
  /** With `/options`, `/credentials`, `/rename`, `/remove` and the passkeys' ids below it. */
  registrationUrl: string
  authenticationOptionsUrl: string
  /** With the pages' script below it. */
  loginProcessingUrl: string
}

type Below = 'options' | 'credentials' | 'rename' | 'remove'

export const belowRegistration = ({ registrationUrl }: WebAuthnSettings, name: Below): string =>
  `${registrationUrl}/${name}`

export const scriptUrlOf = ({ loginProcessingUrl }: WebAuthnSettings): string => `${loginProcessingUrl}/script.js`

/** For a form that is posted to `action`, which is as browsers see it. */
export const formUrls = (site: Site, settings: WebAuthnSettings, action: string, optionsUrl: string): PasskeyUrls =>
  ({ action, optionsUrl: site.publicUrl(optionsUrl), scriptUrl: site.publicUrl(scriptUrlOf(settings)) })
