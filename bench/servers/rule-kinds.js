// Every kind of matcher and pattern. Each names the route of a number, and the entry that is meant for that route.
// An entry is the arguments of `antMatchers`, unless the kind names another method.
// Under `fitsAll`, start-up must assume that each entry takes some of the requests of each route.

/** Numbers that differ only by how a few words are combined. */
const combined = (number, between) => [...number.toString(4).padStart(7, '0')].map((digit) => `w${digit}`).join(between)
const word = (number) =>
  [...(Math.imul(number + 1, 0x9e3779b1) >>> 0).toString(26).padStart(7, '0')]
    .map((digit) => String.fromCharCode(97 + parseInt(digit, 26)))
    .join('')

const plain = (n) => `/area${n}/hello`
const withId = (n) => `/area${n}/:id`
const prefix = (n) => [`/area${n}/**`]
const leadingStar = (n) => [`/*/area${n}/**`]
const tenant = (n) => `/:tenant/area${n}/hello`
const localized = (n) => `/en/v1/area${n}`
const predicates = { by: 'requestMatchers', entry: (n) => [({ url }) => url === plain(n)], fitsAll: true }
const LONG = '/api/v1/organisations/current/departments/all/teams'

export const KINDS = {
  'fixed prefix': { route: plain, entry: prefix },
  'fixed prefix, :id routes': { route: withId, entry: prefix },
  'fixed prefix, wildcard routes': { route: (n) => `/area${n}/*`, entry: prefix },
  'fixed prefix, :id(regex) routes': { route: (n) => `/area${n}/:id(^\\d+$)`, entry: prefix },
  'fixed prefix, /:tenant routes': { route: (n) => `/:tenant/page${n}`, entry: prefix, fitsAll: true },
  literal: { route: plain, entry: (n) => [plain(n)] },
  'literal, /:tenant routes': { route: (n) => `/:tenant/page${n}`, entry: (n) => [`/t${n}/page${n}`] },
  'long shared prefix': { route: (n) => `${LONG}/t${n}/:id`, entry: (n) => [`${LONG}/t${n}/**`] },
  'with a method': { route: plain, entry: (n) => ['GET', ...leadingStar(n)], mount: '/v1' },
  'leading *': { route: tenant, entry: leadingStar },
  'leading {variable}': { route: tenant, entry: (n) => [`/{tenant}/area${n}/{page}`] },
  'leading **': { route: (n) => `/v1/area${n}/hello`, entry: (n) => [`/**/area${n}/**`] },
  'leading **, /:tenant routes': { route: tenant, entry: (n) => [`/**/area${n}/**`], fitsAll: true },
  'two segments amid **': { route: (n) => `/a${n}/:id/b`, entry: (n) => [`/**/a${n}/c${n}/**`] },
  'suffix /**/x.json': { route: (n) => `/data/all/x${n}.json`, entry: (n) => [`/**/x${n}.json`] },
  'suffix, :id routes': { route: (n) => `/api/area${n}/:id`, entry: (n) => [`/api/**/x${n}.json`], fitsAll: true },
  '*.ext': { route: (n) => `/files/a.e${n}`, entry: (n) => [`/**/*.e${n}`] },
  '*.ext, :name.ext routes': { route: (n) => `/files/:name.e${n}`, entry: (n) => [`/files/*.e${n}`], fitsAll: true },
  'wildcards in a segment': { route: (n) => `/files/a-${n}-b.txt`, entry: (n) => [`/files/*-${n}-?.*`] },
  '{id:regex}': { route: (n) => `/items/k${n}-1`, entry: (n) => [`/items/{id:k${n}-\\d+}`] },
  '{id:regex} with a named class': { route: (n) => `/items/k${n}-a`, entry: (n) => [`/items/{id:k${n}-[[:alpha:]]+}`] },
  'many choices, the last differing': {
    route: localized, entry: (n) => [`/{language:en|de|fr|es|it|pt}/{version:v1|v2|v3}/{place:area${n}|zone${n}}`]
  },
  'one {id:regex} in all': { route: (n) => `/items/:id/p${n}`, entry: (n) => [`/items/{id:\\d+}/p${n}`] },
  'differing late': { route: (n) => `/api/:a/x/:b/y/z${n}`, entry: (n) => [`/api/*/x/*/y/z${n}`] },
  'differing by combination': { route: (n) => `/${combined(n, '/:p/')}`, entry: (n) => [`/${combined(n, '/*/')}`] },
  'several patterns in one rule': { route: tenant, entry: leadingStar, list: 'one rule' },
  'case ignored': { route: tenant, entry: (n) => [`/*/AREA${n}/**`], routerOptions: { caseSensitive: false } },
  routeMatchers: { by: 'routeMatchers', route: withId, entry: (n) => [withId(n)] },
  'routeMatchers, leading parameter': { by: 'routeMatchers', route: tenant, entry: (n) => [tenant(n)] },
  'routeMatchers with **': { by: 'routeMatchers', route: tenant, entry: (n) => [`/**/area${n}/**`] },
  'regex, text': { by: 'regexMatchers', route: plain, entry: (n) => [`/area${n}/.*`] },
  'regex, unanchored, flag i': { by: 'regexMatchers', route: plain, entry: (n) => [new RegExp(`AREA${n}\\b`, 'i')] },
  'regex, alternatives': { by: 'regexMatchers', route: plain, entry: (n) => [`/(zone|area)${n}/\\w+|/old/.*-${n}`] },
  'regex, many choices': {
    by: 'regexMatchers', route: localized, entry: (n) => [`/(en|de|fr|es|it|pt)/(v1|v2|v3)/(area${n}|zone${n})`]
  },
  'regex, bracket in a class': { by: 'regexMatchers', route: plain, entry: (n) => [`/area${n}/[^[\\]]+`] },
  'regex, back-reference': { by: 'regexMatchers', route: plain, entry: (n) => [`/area${n}/he(?<x>l)\\k<x>o`] },
  'regex, look-ahead': { by: 'regexMatchers', route: plain, entry: (n) => [new RegExp(`^(?=/area${n}/)`)] },
  'regex, :id routes': { by: 'regexMatchers', route: withId, entry: (n) => [`/area${n}/\\d+`], fitsAll: true },
  predicates: { ...predicates, route: plain },
  'predicates, permitAll routes': { ...predicates, route: plain, authorize: 'permitAll' },
  'unused rules': { route: plain, entry: (n) => [`/**/other${n}`] },
  'rules for a catch-all': { route: (n) => n ? `/${word(n)}` : '/*', entry: (n) => [`/${word(n + 1e6)}/**`] },
  'authorize on every route': { route: plain, entry: prefix, authorize: { hasRole: 'USER' } },
  'permitAll on every route': { route: tenant, entry: leadingStar, authorize: 'permitAll' },
  'ignoring()': { route: tenant, entry: leadingStar, list: 'ignoring' },
  'ignoring(), regex': {
    by: 'regexMatchers', route: withId, entry: (n) => [`/area${n}/\\d+`], list: 'ignoring', fitsAll: true
  },
  'ignoring() beside rules': { route: plain, entry: (n) => [`/**/*.e${n}`], list: 'ignoring', rules: prefix },
  'matchers of a chain': { route: tenant, entry: leadingStar, list: 'chain' },
  'CSRF exemptions': { route: tenant, entry: leadingStar, list: 'csrf', method: 'POST' },
  'channel rules': { route: tenant, entry: leadingStar, list: 'channel' },
  'CORS patterns': { route: tenant, entry: leadingStar, list: 'cors' }
}
