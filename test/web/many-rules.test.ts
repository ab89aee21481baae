// Long lists of matchers are looked up in an index. One matcher alone is simply asked, so that is the model.
import fc from 'fast-check'
import t from 'tap'
import { start } from '../helpers/app.js'
import { request, route, selector } from './generated-rules.js'

const ok = async () => 'ok'
const numbers = (count) => Array.from({ length: count }, (_none, number) => number)

const startWith = (t, configurer, urls, routerOptions = {}) =>
  start(t, { authentication () {}, ...configurer }, {
    catchAll: false,
    fastify: { routerOptions, logger: false },
    routes (app) {
      for (const url of urls) {
        try {
          app.route({ method: ['GET', 'POST'], url, handler: ok })
        } catch (error) {
          if (error.code !== 'FST_ERR_DUPLICATED_ROUTE') throw error
        }
      }
    }
  })

/** Tells for each request which of the rules was asked first. */
async function decidersOf (t, selectors, { urls, requests, routerOptions }) {
  let asked
  const configure = (http) => {
    const rules = http.csrf().disable().authorizeRequests()
    for (const each of selectors) {
      rules[each.by](...each.given).access(() => {
        asked ??= each
        return false
      })
    }
  }
  const app = await startWith(t, { configure }, urls, routerOptions)
  const deciders = []
  for (const each of requests) {
    asked = undefined
    await app.inject(each)
    deciders.push(asked)
  }
  return deciders
}

for (const [seed, routerOptions] of [{}, { caseSensitive: false, ignoreTrailingSlash: true }].entries()) {
  t.test(`many matchers agree with each one alone, under ${JSON.stringify(routerOptions)}`, async (t) => {
    const requests = fc.sample(request, { seed, numRuns: 120 })
    const sample = { urls: ['/*', ...fc.sample(route, { seed, numRuns: 12 })], requests, routerOptions }
    const alone = new Map()
    for (const each of fc.sample(selector, { seed, numRuns: 90 })) alone.set(each, await decidersOf(t, [each], sample))

    // The narrow ones go first, and those that are hidden all the same are left out.
    const width = (each) => alone.get(each).filter(Boolean).length
    const selectors = []
    for (const each of [...alone.keys()].sort((a, b) => width(a) - width(b))) {
      await decidersOf(t, [...selectors, each], { ...sample, urls: [], requests: [] }).then(
        () => selectors.push(each),
        (error) => { if (error.code !== 'FST_SEC_RULE_HIDDEN') throw error }
      )
    }
    const firstOf = (list) => requests.map((_request, index) => list.find((each) => alone.get(each)[index]))
    const placesOf = (deciders) => deciders.map((each) => selectors.indexOf(each))
    t.ok(selectors.length > 60 && new Set(firstOf(selectors)).size > 10, 'the sample is long and varied')
    t.strictSame(placesOf(await decidersOf(t, selectors, sample)), placesOf(firstOf(selectors)), 'the first decides')

    const ignored = selectors.filter((each) => width(each) < 6)
    const app = await startWith(t, {
      web (web) { for (const { by, given } of ignored) web.ignoring()[by](...given) },
      configure: (http) => http.authorizeRequests().anyRequest().denyAll()
    }, sample.urls, routerOptions)
    const statuses = await Promise.all(requests.map(async (each) => (await app.inject(each)).statusCode))
    // The firewall refuses a path that is ignored under only one of its readings.
    const unlessRefused = (_each, index) => statuses[index] !== 400
    t.ok(ignored.length > 40 && statuses.filter(unlessRefused).length > 100)
    t.strictSame(
      statuses.map((status) => status === 200).filter(unlessRefused),
      firstOf(ignored).map(Boolean).filter(unlessRefused),
      'ignoring() takes what any of its matchers does'
    )
  })
}

const fillers = (rules) => {
  for (const n of numbers(40)) {
    rules.antMatchers(`/*/f${n}/**`, `/**/*.f${n}`).permitAll().routeMatchers(`/f${n}/:id`).permitAll()
  }
  return rules
}

t.test('a hidden rule is found among many', async (t) => {
  const predicate = () => true
  for (const [by, earlier, laterBy, later] of [
    ['antMatchers', '/**/*.json', 'antMatchers', '/a/**/x*.json'],
    ['antMatchers', '/*/{a:x|y}/**', 'antMatchers', '/b/{b:x|y}/c'],
    ['antMatchers', '/*/b/**', 'routeMatchers', '/:a/b/*'],
    ['regexMatchers', '/(a|b)/c\\d', 'antMatchers', '/b/c1'],
    ['regexMatchers', '/a.+', 'regexMatchers', '/a.+'],
    ['routeMatchers', '/a/:id', 'routeMatchers', '/a/:key(^\\d+$)'],
    ['requestMatchers', predicate, 'requestMatchers', predicate]
  ]) {
    const configure = (http) => fillers(http.authorizeRequests())[by](earlier).denyAll()[laterBy](later).denyAll()
    await t.rejects(startWith(t, { configure }, []), { code: 'FST_SEC_RULE_HIDDEN' }, `${earlier} hides ${later}`)
  }
})

t.test('a slip is traced to the first route that it may mean', async (t) => {
  const app = await start(t, (http) => http.authorizeRequests().antMatchers('/api/ivnoice7/**').denyAll(), {
    routes: (app) => { for (const n of numbers(20)) app.get(`/api/${n < 10 ? 'orders' : 'invoice'}${n % 10}`, ok) }
  })
  t.match(app.logged('FST_SEC_RULE_UNUSED'), [{ msg: /meant for \/api\/invoice0\./ }])
})

t.test('the first rule decides for a path that is long, or has the clues of many', async (t) => {
  const patterns = numbers(400).map((n) => new RegExp(`/t${n % 50}/[^/]+/p${Math.floor(n / 50)}$`))
  const selectors = patterns.map((pattern) => ({ by: 'regexMatchers', given: [pattern] }))
  const urls = [0, 3, 6, 12, 50].flatMap((tenants) => [0, 40, 200, 6000].flatMap((padding) => {
    const clues = numbers(tenants).map((n) => `/t${n}/`).concat(numbers(8).map((n) => `/p${n}`)).join('x')
    return ['/t0/x/p0', '/t2/x/p4', '/t49/x/p7', '/none'].map((end) => clues + '/p'.repeat(padding) + end)
  }))
  const deciders = await decidersOf(t, selectors, { urls: ['/*'], requests: urls })
  const expected = urls.map((url) => patterns.findIndex((pattern) => pattern.test(url)))
  t.strictSame(new Set(expected), new Set([0, 202, 399, -1]))
  t.strictSame(deciders.map((each) => selectors.indexOf(each)), expected)
})

t.test('a rule is found whatever its syntax makes of brackets, look-arounds and choices', async (t) => {
  for (const [by, pattern, url] of [
    ['regexMatchers', /^\/[[:alpha:]|\/b|c]$/, '/b'],
    ['regexMatchers', new RegExp('^/[[a]b]c$', 'v'), '/bc'],
    ['regexMatchers', new RegExp('^/[[:alpha:]b]c$', 'v'), '/bc'],
    ['regexMatchers', /^\/a[^]c[[]?$/, '/abc'],
    ['regexMatchers', /^\/(?<x>a)\k<x>b$/, '/aab'],
    ['regexMatchers', /^\/(?=ab)a(?<=\/a)b(?=x)?(?!(?=y))/, '/ab'],
    ['regexMatchers', '/(en|de|fr|es|it|pt)/(v1|v2|v3)/(area|zone)', '/pt/v3/zone'],
    ['antMatchers', '/{a:en|de|fr|es|it|pt}/{b:v1|v2|v3}/{c:area|zone}', '/pt/v3/zone'],
    ['antMatchers', '/{a:k-[[:alpha:]]+}', '/k-z'],
    ['antMatchers', '/{a:x[+-[:alpha:]|b|c]}', '/b'],
    ['antMatchers', '/{a:[^]a]b}', '/cb']
  ]) {
    // Only among its like is a pattern sorted by all its clues. Within one rule, none hides another.
    const configure = (http) => http.authorizeRequests()[by](...numbers(40).map(() => pattern)).permitAll()
      .anyRequest().denyAll()
    const app = await startWith(t, { configure }, [])
    t.equal((await app.inject(url)).statusCode, 404, `${pattern} takes ${url}`)
  }
})

for (const pattern of [
  (n) => `.*/zone${n}/.+`,
  (n) => `.*/zone${n}/[^[\\]]+`,
  (n) => `.*/zone${n}/(?<x>b?)\\k<x>.+`,
  (n) => `(?=.*/zone${n}/).+`,
  (n) => `(|/en|/de|/fr|/es|/it)(|/v1|/v2)/(zone${n}|area${n})/.+`
]) {
  t.test(`start-up and a request try a few expressions like ${pattern(1)} for each route, and not all`, async (t) => {
    const COUNT = 300
    const { test } = RegExp.prototype
    let tried = 0
    t.teardown(() => { RegExp.prototype.test = test })
    RegExp.prototype.test = function (text) {
      if (this.source.includes('zone')) tried++
      return test.call(this, text)
    }
    const configure = (http) => {
      const rules = http.authorizeRequests()
      for (const n of numbers(COUNT)) rules.regexMatchers(pattern(n)).permitAll()
    }
    const app = await startWith(t, { configure }, numbers(COUNT).map((n) => n % 2 ? `/zone${n}/:id` : `/v1/zone${n}/a`))
    app.security.report()
    t.ok(tried > 0 && tried < 20 * COUNT, `${tried} at start-up and for the report`)
    tried = 0
    t.equal((await app.inject(`/zone${COUNT - 1}/1`)).statusCode, 200)
    t.ok(tried > 0 && tried < 10, `${tried} for a request`)
  })
}
