import { hash } from 'node:crypto'
import { html, Markup } from './html.js'
import { PASSKEY_SCRIPT } from './passkey-script.js'

const STYLE = `
:root{color-scheme:light dark;--page:#f3f4f6;--card:#fff;--text:#17202e;--soft:#535d6e;--edge:#dde1e7;
  --field:#7d8696;--accent:#2454d3;--on-accent:#fff;--bad:#9b1c1c;--bad-fill:#fdecec;--good:#14602f;--good-fill:#e6f6eb}
@media (prefers-color-scheme:dark){:root{--page:#0e1117;--card:#181d26;--text:#e9ecf1;--soft:#a3acba;--edge:#2b323f;
  --field:#6d7789;--accent:#8fb0ff;--on-accent:#0e1117;--bad:#ffb4b4;--bad-fill:#3d1a1d;--good:#9fe3b4;
  --good-fill:#15301f}}
*{box-sizing:border-box}
body{margin:0;min-height:100vh;display:grid;place-items:center;padding:1rem;background:var(--page);color:var(--text);
  font:1rem/1.5 system-ui,-apple-system,"Segoe UI",Roboto,sans-serif}
main{width:100%;max-width:24rem;padding:clamp(1.5rem,6vw,2.25rem);background:var(--card);
  border:1px solid var(--edge);border-radius:.875rem;box-shadow:0 .5rem 2rem #0000000f;overflow-wrap:anywhere}
h1{margin:0 0 1.25rem;font-size:1.5rem;line-height:1.2;letter-spacing:-.01em}
p{margin:0 0 1.25rem}
label{display:block;margin-bottom:.375rem;font-size:.9375rem;font-weight:600}
input,button,.link{font:inherit;border-radius:.5rem}
.field{width:100%;min-height:2.75rem;margin-bottom:1.125rem;padding:0 .75rem;border:1px solid var(--field);
  background:transparent;color:inherit}
.choice{display:flex;align-items:center;gap:.625rem;margin-bottom:1.125rem;font-weight:400}
.choice input{width:1.125rem;height:1.125rem;margin:0;accent-color:var(--accent)}
button,.link{display:grid;place-items:center;width:100%;min-height:2.75rem;padding:.25rem .75rem;
  border:1px solid transparent;font-weight:600;text-align:center;cursor:pointer}
button{margin-top:.25rem;background:var(--accent);color:var(--on-accent)}
.link{margin-top:.75rem;border-color:var(--field);color:inherit;text-decoration:none}
button:hover,.link:hover{opacity:.88}
:focus-visible{outline:2px solid var(--accent);outline-offset:2px}
.error,.notice{padding:.625rem .875rem;border-radius:.5rem;font-size:.9375rem}
.error{background:var(--bad-fill);color:var(--bad)}
.notice{background:var(--good-fill);color:var(--good)}
.notice a{color:inherit;font-weight:600}
.minor{margin-top:.75rem;border-color:var(--field);background:transparent;color:inherit}
.soft{color:var(--soft);font-size:.9375rem}
form~form .field{margin-bottom:.375rem}
form~form:has(.field){margin-top:1.5rem;padding-top:1.25rem;border-top:1px solid var(--edge)}
hr{margin:1.5rem 0 1.25rem;border:0;border-top:1px solid var(--edge)}
.qr{width:13rem;margin:0 auto 1.25rem}
.qr svg{display:block;border-radius:.5rem}
.secret{margin:0 0 1.25rem;padding:.75rem .5rem;border-radius:.5rem;background:var(--page);list-style:none;
  text-align:center;font:.875rem/1.75 ui-monospace,Menlo,Consolas,"Liberation Mono",monospace}
.entries{margin:0 0 1.5rem;padding:0;list-style:none;border-top:1px solid var(--edge)}
.entries li{border-bottom:1px solid var(--edge)}
.entries form{display:grid;grid-template-columns:1fr 1fr;column-gap:.75rem;padding-bottom:1rem}
.entries label,.entries .field{grid-column:1/-1}
.entries .field{margin-bottom:0}
summary{position:relative;display:block;padding:.75rem 3rem .75rem 0;cursor:pointer}
summary::-webkit-details-marker{display:none}
summary::after{content:"Edit";position:absolute;top:.75rem;right:0;color:var(--accent);font-size:.9375rem;
  font-weight:600}
[open]>summary::after{content:"Close"}
summary small{display:block;color:var(--soft);font-size:.8125rem}
::placeholder{color:var(--soft)}
.risky{color:var(--bad)}
.code{margin:1.25rem 0 0;color:var(--soft);font-size:.8125rem}
`

const SCRIPT = '{ const action = document.currentScript.previousElementSibling.attributes.action; ' +
  'action.value += location.hash }'

const ONCE_SCRIPT = `{ let sentAt = 0
addEventListener('pageshow', () => { sentAt = 0 })
addEventListener('submit', (event) => {
  if (event.defaultPrevented) return
  if (Date.now() - sentAt < 10000) return event.preventDefault()
  sentAt = Date.now()
  const { action } = event.target.attributes
  action.value = action.value.split('#')[0] + location.hash
}) }`

const tagOf = (script: string): Markup => new Markup(`<script>${script}</script>`)

/** Goes right after a form. A browser keeps a URL's fragment through redirects, but not through a form's action. */
export const KEEP_FRAGMENT = tagOf(SCRIPT)

/** Goes after the form that it works for. */
export const USE_PASSKEYS = tagOf(PASSKEY_SCRIPT)

/** For a form that renews the session: a second click would carry the old cookie, and lose the first one's answer. */
export const SUBMIT_ONCE = tagOf(ONCE_SCRIPT)

/** What a Content-Security-Policy must list for a page to work. */
export interface InlineSources {
  readonly style: string
  readonly script?: string
  readonly connect?: string
}

const sourceOf = (text: string): string => `'sha256-${hash('sha256', text, 'base64')}'`

const SCRIPTS = [SCRIPT, PASSKEY_SCRIPT, ONCE_SCRIPT]

const isIn = (set: number, index: number): boolean => (set & 2 ** index) !== 0

function sourcesOf (scripts: readonly string[]): InlineSources {
  return {
    style: sourceOf(STYLE),
    ...scripts.length > 0 && { script: scripts.map(sourceOf).join(' ') },
    ...scripts.includes(PASSKEY_SCRIPT) && { connect: '\'self\'' }
  }
}

/** All that `inlineSourcesOf` gives: one for each set of the scripts, which is a bit mask. */
export const INLINE_SOURCES: readonly InlineSources[] = Array.from({ length: 2 ** SCRIPTS.length }, (_entry, set) =>
  sourcesOf(SCRIPTS.filter((_script, index) => isIn(set, index))))

export function inlineSourcesOf (markup: string): InlineSources {
  const set = SCRIPTS.reduce((sum, script, index) => sum + (markup.includes(tagOf(script).text) ? 2 ** index : 0), 0)
  return INLINE_SOURCES[set] as InlineSources
}

export interface Link {
  readonly label: string
  readonly url: string
}

export const linkTo = ({ label, url }: Link): Markup => html`<a class="link" href="${url}">${label}</a>`

/** A whole page that loads nothing. */
export const page = (title: string, content: Markup, head?: Markup): string => html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
${head}<title>${title}</title>
<style>${new Markup(STYLE)}</style>
</head>
<body>
<main>
<h1>${title}</h1>
${content}
</main>
</body>
</html>
`.text
