import { dirname, relative, resolve, sep } from 'node:path'
import js from '@eslint/js'
import stylistic from '@stylistic/eslint-plugin'
import { defineConfig } from 'eslint/config'
import typescript from 'typescript-eslint'

/** From the ground up. A folder of `lib/` imports only from itself and from those before it. */
const LAYERS = [
  'types', 'errors', 'support', 'builder', 'sql', 'authentication', 'oauth', 'events', 'stores', 'http', 'matching',
  'authorization', 'sessions', 'accounts', 'chain', 'routes', 'login', 'features', 'web', 'report', 'cli', 'openapi',
  'testing', 'plugin', 'entry'
]
const HTTP = /^(fastify($|[-/])|@fastify\/|find-my-way$|(node:)?http[s2]?$|types\/(fastify|http|login)\.)/

const featureOf = (path) => /^lib\/features\/([^/]+)/.exec(path)?.[1]

function layerOf (path) {
  // These two name the builders.
  if (/^types\/(configurer|hooks)\./.test(path)) return 'web'
  if (path.startsWith('types/')) return 'types'
  return /^lib\/([^/]+)\//.exec(path)?.[1] ?? 'entry'
}

/** The layering rule that an import breaks, if any. Files are named from the project's root. */
function breach (file, target) {
  if (/^lib\/(builder|authentication)\//.test(file) && HTTP.test(target)) return 'http'
  if (/^fastify-security($|\/)/.test(target)) return 'upwards'
  if (!/^(lib|types)\//.test(target)) return undefined
  const [own, other] = [file, target].map((path) => LAYERS.indexOf(layerOf(path)))
  if (own < 0 || other < 0) return 'unplaced'
  if (other > own) return 'upwards'
  if (!featureOf(target) || featureOf(target) === featureOf(file)) return undefined
  if (featureOf(file)) return 'sibling'
  return ['lib/web/http-security.ts', 'lib/index.ts'].includes(file) ? undefined : 'feature'
}

// no-restricted-imports sees neither import() nor where a relative path leads.
const layering = {
  meta: {
    messages: {
      http: 'lib/builder and lib/authentication know nothing of HTTP.',
      upwards: 'Imports, types included, point only down. The layers are listed in eslint.config.js.',
      unplaced: 'A new folder needs a place in the layers of eslint.config.js.',
      sibling: 'Features meet at the seams of lib/chain/seams.ts, not through each other\'s files.',
      feature: 'Only lib/web/http-security.ts and lib/index.ts import features.'
    }
  },
  create (context) {
    const fromRoot = (path) => relative(import.meta.dirname, path).replaceAll(sep, '/')
    return {
      'ImportDeclaration, ImportExpression, TSImportType, ExportAllDeclaration, ExportNamedDeclaration' ({ source }) {
        if (typeof source?.value !== 'string') return
        const target = source.value.startsWith('.')
          ? fromRoot(resolve(dirname(context.filename), source.value))
          : source.value
        const messageId = breach(fromRoot(context.filename), target)
        if (messageId) context.report({ node: source, messageId })
      }
    }
  }
}

export default defineConfig(
  { ignores: ['dist', '.tap', 'coverage', '**/node_modules'] },
  js.configs.recommended,
  typescript.configs.recommended,
  stylistic.configs.customize({ braceStyle: '1tbs', commaDangle: 'never', arrowParens: true, quoteProps: 'as-needed' }),
  {
    rules: {
      eqeqeq: ['error', 'always', { null: 'ignore' }],
      'no-undef': 'off',
      curly: ['error', 'multi-line'],
      'no-nested-ternary': 'error',
      'no-restricted-syntax': ['error', {
        selector: ':not(ExpressionStatement, ForStatement) > AssignmentExpression',
        message: 'An assignment is a statement of its own.'
      }, {
        selector: 'ForStatement > AssignmentExpression.test',
        message: 'An assignment is a statement of its own.'
      }],
      // A regular expression cannot be broken.
      '@stylistic/max-len': ['error', { code: 120, ignorePattern: String.raw`^\s*/.*/[a-z]*,?$` }],
      // A configurer takes in options that it shares with others, and declares them by an interface of its own name.
      '@typescript-eslint/no-unsafe-declaration-merging': 'off',
      '@typescript-eslint/no-empty-object-type': ['error', { allowInterfaces: 'with-single-extends' }],
      '@stylistic/space-before-function-paren': ['error', 'always'],
      '@stylistic/max-statements-per-line': 'off',
      '@stylistic/list-style': 'off',
      '@stylistic/type-generic-spacing': 'off',
      '@stylistic/operator-linebreak': [
        'error',
        'after',
        { overrides: { '?': 'before', ':': 'before', '|': 'before' } }
      ],
      '@stylistic/quotes': ['error', 'single', { avoidEscape: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }]
    }
  },
  {
    files: ['lib/**/*.{ts,cts}', 'types/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { project: { rules: { layering } } },
    rules: {
      'project/layering': 'error',
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-floating-promises': [
        'error',
        { allowForKnownSafePromises: ['FastifyReply', 'FastifyInstance'] }
      ]
    }
  }
)
