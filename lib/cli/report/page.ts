import { createHash } from 'node:crypto'
import { basename } from 'node:path'
import type { AccessRow, Verdict } from '../../../types/report.js'
import { escape } from '../../http/pages/html.js'
import { SCRIPT, STYLE } from './page-assets.js'
import type { Snapshot } from './snapshot.js'
import { foldHead, wordFor } from './words.js'

const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`

function routeRow ({
  method,
  url,
  access,
  chain,
  csrf,
  verdicts
}: AccessRow & { verdicts: readonly Verdict[] }): string {
  return `<tr data-text="${escape([method, url, access, chain ?? ''].join(' '))}">` +
    `<th scope="row"><code>${escape(`${method} ${url}`)}</code><small>${escape(access)}</small></th>` +
    verdicts.map(wordFor).map((word) => `<td class="${word}">${word}</td>`).join('') +
    `<td>${escape(chain ?? '-')}</td><td>${wordFor(csrf)}</td></tr>`
}

const listItems = (items: readonly string[]): string => items.map((item) => `<li>${item}</li>`).join('')

const chainSection = ({ name, matchers, filters }: Snapshot['chains'][number]): string =>
  `<h3>${escape(name)}</h3><p>Takes <code>${escape(matchers.join(', '))}</code></p>` +
  `<ol>${listItems(filters.map(escape))}</ol>`

function findingList (findings: Snapshot['findings']): string {
  const items = findings.map(({ code, message }) => `<code>${escape(code)}</code> ${escape(message)}`)
  return items.length === 0 ? '<p>None.</p>' : `<ul>${listItems(items)}</ul>`
}

const headings = (titles: readonly string[]): string =>
  titles.map((title) => `<th scope="col">${escape(title)}</th>`).join('')

const policy = (): string => `default-src 'none'; style-src ${hashOf(STYLE)}; script-src ${hashOf(SCRIPT)}`

export const pageOf = ({ authorities, routes, chains, findings }: Snapshot, file: string): string => `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${policy()}">
<title>Access report: ${escape(basename(file))}</title>
<style>${STYLE}</style>
</head>
<body>
<h1>Access report</h1>
<p><code>${escape(basename(file))}</code></p>
<h2>Findings</h2>
${findingList(findings)}
<h2>Who gets in</h2>
<p>A role's column is for a user who holds that role alone.
“Depends” means that a parameter, an address or a check decides.
A user who gets in may first be asked for the proof that the route's rule names.</p>
<p><input type="search" aria-label="Filter routes" placeholder="Filter by method, URL, access or chain">
<output></output></p>
<div class="matrix" tabindex="0" role="region" aria-label="Routes by role"><table>
<thead><tr>${headings(['Route', 'Anonymous', 'Signed in', ...authorities, 'Chain', 'CSRF'])}</tr></thead>
<tbody>
${foldHead(routes.map(({ row, verdicts }) => ({ ...row, verdicts }))).map(routeRow).join('\n')}
</tbody>
</table></div>
<h2>Chains and their filters</h2>
${chains.map(chainSection).join('\n')}
<script>${SCRIPT}</script>
</body>
</html>
`
