import type { FastifyInstance } from 'fastify'
import { looksLikeRule } from '../../authorization/requirement.js'
import { contextsOf } from './contexts.js'

/** fastify-plugin's mark on a plugin that shares its parent's context. */
const SKIP_OVERRIDE = Symbol.for('skip-override')

const rulesIn = (options: unknown): unknown[] => {
  const { authorize } = Object(options) as { authorize?: unknown }
  return typeof options === 'object' && looksLikeRule(authorize) ? [authorize] : []
}

/** The `authorize` options that were given to `register()`. */
export class PluginOptions {
  readonly #byContext = new WeakMap<FastifyInstance, unknown[]>()
  /** Of the plugins that are loading, and that onRegister cannot tell us of. */
  readonly #loading = new Set<unknown[]>()

  watch (root: FastifyInstance): void {
    root.addHook('onRegister', (child, options) => {
      this.#byContext.set(child, [...[...this.#loading].flat(), ...rulesIn(options)])
    })
    this.#watchRegister(root)
  }

  /** Those that hold for a route that is declared on this instance now. */
  around (instance: FastifyInstance): unknown[] {
    return [...new Set([...this.ofContext(instance), ...[...this.#loading].flat()])]
  }

  ofContext (instance: FastifyInstance): unknown[] {
    return [...new Set(contextsOf(instance).reverse().flatMap((context) => this.#byContext.get(context) ?? []))]
  }

  /** No hook sees a plugin that has no context of its own, or the options that a function returns. */
  #watchRegister (root: FastifyInstance): void {
    const loading = this.#loading
    const register = root.register as (plugin: unknown, options?: unknown) => FastifyInstance

    function watched (this: FastifyInstance, plugin: unknown, options?: unknown): FastifyInstance {
      const rules = rulesIn(options)
      const mayShareContext = typeof plugin !== 'function' || SKIP_OVERRIDE in plugin
      if (typeof options !== 'function' && !(mayShareContext && rules.length > 0)) return register.call(this, plugin, options)

      const evaluate = (parent: FastifyInstance): unknown => {
        const evaluated = (options as (parent: FastifyInstance) => unknown)(parent)
        rules.push(...rulesIn(evaluated))
        return evaluated
      }
      // Plugins load one at a time, and a callback without parameters lets an earlier error pass.
      this.after(() => { loading.add(rules) })
      register.call(this, plugin, typeof options === 'function' ? evaluate : options)
      this.after(() => { loading.delete(rules) })
      return this
    }
    Object.assign(root, { register: watched })
  }
}
