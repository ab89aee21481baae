// As many routes as entries of one kind, or the same routes on bare Fastify.
import Fastify from 'fastify'
import { hello, PASSWORD, SECRET, USERNAME } from './common.js'
import { KINDS } from './rule-kinds.js'

const USER = { username: USERNAME, password: `{noop}${PASSWORD}`, authorities: ['ROLE_USER'] }

const numbers = (count) => Array.from({ length: count }, (_none, number) => number)

function configurerOf ({ by = 'antMatchers', entry, list = 'rules', rules }, count) {
  const entries = numbers(count).map(entry)
  const addTo = (target, finish = () => {}) => entries.forEach((each) => finish(target[by](...each)))
  const lists = {
    rules: (http) => addTo(http.authorizeRequests(), (rule) => rule.hasRole('USER')),
    'one rule': (http) => http.authorizeRequests()[by](...entries.flat()).hasRole('USER'),
    chain: (http) => addTo(http.requestMatchers().antMatchers('/login', '/logout')),
    csrf: (http) => http.csrf().ignoringAntMatchers(...entries.flat()),
    channel: (http) => addTo(http.requiresChannel(), (rule) => rule.requiresInsecure()),
    cors: (http) => http.cors().configurationSource(
      Object.fromEntries(entries.map(([pattern]) => [pattern, { allowedOrigins: ['https://app.example.com'] }]))
    )
  }
  return {
    secret: SECRET,
    authentication (auth) {
      auth.userDetailsService({ loadUserByUsername: async () => ({ ...USER }) })
    },
    web (web) {
      if (list === 'ignoring') addTo(web.ignoring())
    },
    configure (http) {
      http.formLogin().and().httpBasic()
      lists[list]?.(http)
      const registry = http.authorizeRequests()
      if (rules) for (const number of numbers(count)) registry.antMatchers(...rules(number)).hasRole('USER')
      registry.anyRequest().hasRole('USER')
    }
  }
}

export async function create ({ kind: name = 'fixed prefix', routes, rules = routes, bare }) {
  const kind = KINDS[name]
  const { route, method = 'GET', mount = '', authorize, routerOptions = {} } = kind
  const app = Fastify({ routerOptions, pluginTimeout: 0 })
  if (!bare) await app.register(import('../../dist/lib/index.js'), configurerOf(kind, rules))
  for (const number of numbers(routes)) {
    app.route({ method, url: mount + route(number), handler: hello, ...authorize && { authorize } })
  }
  return app
}
