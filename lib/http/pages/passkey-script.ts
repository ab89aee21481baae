/**
 * Runs in the browser, for a form with `data-passkey-options`. It fetches the options, asks the authenticator, and
 * posts the form with the answer, so that the server leads on as after any other form.
 * If the options are refused, it posts the form without one: only a page's request is led to sign in or to confirm.
 * Autofill gets a new challenge before each expires, for half an hour, so that an open tab keeps no session alive.
 * It converts the JSON by hand, since older browsers and some password managers lack the methods for that.
 */
export const PASSKEY_SCRIPT = `(() => {
const form = document.querySelector('form[data-passkey-options]')
if (!form || !window.PublicKeyCredential || !navigator.credentials) return
form.hidden = false
document.getElementById('no-passkeys')?.remove()

const bytes = (text) => Uint8Array.from(atob(text.replace(/-/g, '+').replace(/_/g, '/')), (c) => c.charCodeAt(0))
const text = (buffer) => buffer ? btoa(String.fromCharCode(...new Uint8Array(buffer)))
  .replace(/[+]/g, '-').replace(/[/]/g, '_').replace(/=/g, '') : undefined
const withId = (entity) => ({ ...entity, id: bytes(entity.id) })
const MESSAGES = {
  NotAllowedError: 'No passkey was used. Please try again.',
  InvalidStateError: 'This device already has a passkey for your account.',
  SecurityError: 'Passkeys do not work at this address.'
}
let running

function tell (message) {
  const alert = Object.assign(document.createElement('p'), { id: 'message', className: 'error', textContent: message })
  alert.setAttribute('role', 'alert')
  document.getElementById('message')?.remove()
  const heading = document.querySelector('h1')
  if (heading) heading.after(alert)
  else form.before(alert)
  alert.scrollIntoView({ block: 'nearest' })
}

function post (credential) {
  form.elements.credential.value = credential ? JSON.stringify(credential) : ''
  for (const choice of document.querySelectorAll('input[type=checkbox]')) {
    const copy = form.elements[choice.name]
    if (copy?.type === 'hidden') copy.value = choice.checked
  }
  form.setAttribute('action', form.getAttribute('action').split('#')[0] + location.hash)
  form.submit()
}

async function ask (mediation) {
  running?.abort()
  running = new AbortController()
  const { signal } = running
  form.elements.credential.value = ''
  const body = new URLSearchParams(new FormData(form))
  const headers = { accept: 'application/json' }
  const answer = await fetch(form.dataset.passkeyOptions, { method: 'POST', headers, body, signal })
  if (!answer.ok && mediation) return
  if (answer.status === 401 || answer.status === 403) return post()
  const options = await answer.json()
  if (!answer.ok) return tell(options.message)

  const publicKey = { ...options, challenge: bytes(options.challenge) }
  if (options.user) publicKey.user = withId(options.user)
  for (const list of ['allowCredentials', 'excludeCredentials']) publicKey[list] = options[list]?.map(withId)
  const { id, rawId, type, response } = options.user
    ? await navigator.credentials.create({ publicKey, signal })
    : await navigator.credentials.get({ publicKey, signal, mediation })
  const fields = { transports: response.getTransports?.() }
  for (const name of ['clientDataJSON', 'attestationObject', 'authenticatorData', 'signature', 'userHandle']) {
    fields[name] = text(response[name])
  }
  post({ id, rawId: text(rawId), type, response: fields })
}

const field = document.querySelector('input[autocomplete~=webauthn]')
let renewal
async function autofill (renewals = 5) {
  if (!field || !await PublicKeyCredential.isConditionalMediationAvailable?.()) return
  clearTimeout(renewal)
  renewal = setTimeout(() => {
    if (renewals > 0) return autofill(renewals - 1)
    running.abort()
    field.addEventListener('focus', () => autofill(), { once: true })
  }, 270000)
  await ask('conditional').catch(() => {})
}

form.addEventListener('submit', (event) => {
  event.preventDefault()
  clearTimeout(renewal)
  ask().catch(({ name }) => {
    if (name === 'AbortError') return
    tell(MESSAGES[name] ?? 'That did not work. Please try again.')
    autofill()
  })
})
addEventListener('pageshow', ({ persisted }) => persisted && autofill())
autofill()
})()`
