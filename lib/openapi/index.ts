import type { FastifyInstance } from 'fastify'
import { invalidOption } from '../errors/configuration.js'
import { isOwnEndpoint } from '../routes/endpoint-routes.js'
import { expectFunction, expectKeys, expectToken } from '../support/expect.js'
import { Catalogue } from './catalogue.js'
import { addComponents, type OpenApiDocument, type Operation } from './document.js'
import { REFUSAL_SCHEMAS, secure } from './operation.js'

export interface OpenApiSecuritySettings {
  /** The `cookieName` of the application's own @fastify/session, which that plugin does not reveal. */
  readonly sessionCookieName?: string
}

interface DocumentArgument { openapiObject?: OpenApiDocument }
interface RouteArgument extends DocumentArgument { schema?: object, url: string, route: { method: string | string[] } }
interface Transformed { schema?: object, url?: string }

interface SwaggerOptions {
  mode?: string
  openapi?: object
  swagger?: object
  transform?: (argument: RouteArgument) => Transformed
  transformObject?: (argument: DocumentArgument) => unknown
}

/** Takes a route's URL from `transform` to `transformObject`, whatever path the operation ends up under. */
const ROUTE_URL = 'x-fastify-security-url'

const needsOpenApi = (): Error =>
  invalidOption(
    'openApiSecurity() works on generated OpenAPI 3 documents only.',
    'give @fastify/swagger the option "openapi", in its dynamic mode.'
  )

/** Gives @fastify/swagger's options, with transforms that add schemes, `security`, 401 and 403 from the real rules. */
export function openApiSecurity<Options extends object = object> (
  app: FastifyInstance,
  options?: Options,
  settings: OpenApiSecuritySettings = {}
): Options {
  const { mode, openapi, swagger, transform, transformObject }: SwaggerOptions = options ?? {}
  const { sessionCookieName } = expectKeys(settings, ['sessionCookieName'], 'The third argument of openApiSecurity()')
  if (typeof app?.register !== 'function') {
    throw invalidOption('openApiSecurity() was given no application.', 'pass the Fastify instance first.')
  }
  if (mode === 'static' || (swagger && !openapi)) throw needsOpenApi()
  if (sessionCookieName !== undefined) expectToken(sessionCookieName, 'sessionCookieName')
  if (transform) expectFunction(transform, 'transform')
  if (transformObject) expectFunction(transformObject, 'transformObject')

  const catalogues = new WeakMap<OpenApiDocument, Catalogue>()

  /** The schemes go in first, since @fastify/swagger looks up those that a route's own `security` names. */
  function open ({ openapiObject: document }: DocumentArgument): [Catalogue, OpenApiDocument] {
    if (!document) throw needsOpenApi()
    let catalogue = catalogues.get(document)
    if (!catalogue) {
      catalogue = new Catalogue(app, document, sessionCookieName)
      catalogues.set(document, catalogue)
      addComponents(document, 'securitySchemes', catalogue.schemes)
    }
    return [catalogue, document]
  }

  return {
    ...options as Options,

    transform (argument: RouteArgument): Transformed {
      const [catalogue] = open(argument)
      const { schema, url, route } = argument
      const entry = catalogue.byUrl(String([route.method].flat()[0]), url)
      // They have no schemas, and @fastify/swagger sees them only if it was registered first.
      const { route: declared, endpoint } = entry?.inspected ?? {}
      if (endpoint?.isBuiltIn || (declared && isOwnEndpoint(declared))) return { url, schema: { hide: true } }
      const own = transform?.(argument)
      return { url, ...own, schema: { ...own?.schema ?? schema, [ROUTE_URL]: url } }
    },

    transformObject (argument: DocumentArgument): unknown {
      const [catalogue, document] = open(argument)
      secureOperations(document, catalogue)
      return transformObject ? transformObject(argument) : document
    }
  }
}

function secureOperations (document: OpenApiDocument, catalogue: Catalogue): void {
  const secureAll = (path: string, operations: Record<string, unknown>): Record<string, unknown> =>
    Object.fromEntries(Object.entries(operations).map(([key, value]) => {
      if (key === 'additionalOperations') return [key, secureAll(path, value as Record<string, unknown>)]
      if (typeof value !== 'object' || value === null || Array.isArray(value)) return [key, value]
      const { [ROUTE_URL]: url, ...operation } = value as Operation
      // A route with its own `swaggerTransform` does not pass through ours.
      const entry =
        typeof url === 'string' ? catalogue.byUrl(key.toUpperCase(), url) : catalogue.byPath(key.toUpperCase(), path)
      return [key, entry ? secure(operation, entry.inspected, entry.chains, document.security) : operation]
    }))

  document.paths = Object.fromEntries(
    Object.entries(document.paths ?? {}).map(([path, item]) => [path, secureAll(path, item)])
  )
  addComponents(document, 'schemas', REFUSAL_SCHEMAS)
}
