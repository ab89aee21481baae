// The parser of URL-encoded forms that an application gets if it has none, so that a form's CSRF token can be found.
import type { FastifyInstance } from 'fastify'
import { contextsOf } from '../routes/contexts.js'
import commonjs from '../support/commonjs.cjs'
import { explainLateDuplicate } from './late-neighbours.js'
import { type FormParser, proxyable, proxyParsedForms } from './proxied-forms.js'

const FORM = 'application/x-www-form-urlencoded'
const FORMBODY = '@fastify/formbody'

type AddParser = (this: FastifyInstance, types: unknown, ...rest: unknown[]) => unknown

const isForm = (type: unknown): boolean => typeof type === 'string' && type.trim().toLowerCase() === FORM

export async function provideFormParser (fastify: FastifyInstance): Promise<void> {
  if (fastify.hasContentTypeParser(FORM)) return proxyParsedForms(fastify)
  const add = fastify.addContentTypeParser as AddParser
  // That plugin shows its parser only in this call.
  Object.assign(fastify, {
    addContentTypeParser: (type: string, options: object, parse: FormParser) =>
      add.call(fastify, type, options, proxyable(parse))
  })
  await fastify.register(commonjs.formbody)
  Object.assign(fastify, { addContentTypeParser: givingWay(add, fastify.pluginName) })
  explainLateDuplicate(fastify, FORMBODY)
}

/**
 * Lets a later parser replace ours, since a framework such as NestJS adds its own once all plugins have loaded.
 * A late @fastify/formbody can come first instead, where its options hold for every route.
 */
function givingWay (add: AddParser, loadedSoFar: string): AddParser {
  const replaced = new WeakSet<FastifyInstance>()
  const isLateFormbody = ({ pluginName }: FastifyInstance): boolean =>
    pluginName !== loadedSoFar && pluginName.endsWith(FORMBODY)

  return function addContentTypeParser (types, ...rest) {
    if (![types].flat().some(isForm)) return add.call(this, types, ...rest)
    const hasOurs = !contextsOf(this).some((context) => replaced.has(context))
    if (hasOurs && !isLateFormbody(this)) this.removeContentTypeParser(FORM)
    const result = add.call(this, types, ...rest)
    replaced.add(this)
    return result
  }
}
