import type { AccessRow } from '../../types/report.js'
import { toAuthentication } from '../authentication/authentication.js'
import { FACTORS } from '../authentication/factors.js'
import { describeProofRule } from '../authorization/proof-rule.js'
import { lacksEntryPoint } from '../chain/seams.js'
import { STEP_UP_REQUIRED } from '../http/send.js'
import { provedForGood } from '../report/given-proofs.js'
import { type InspectedRoute, proofRulesOn } from '../report/inspection.js'
import type { Operation, SecurityRequirement } from './document.js'
import type { ChainSchemes } from './schemes.js'

export const REFUSAL_SCHEMAS = {
  SecurityRefusal: {
    type: 'object',
    required: ['statusCode', 'code', 'error', 'message'],
    properties: {
      statusCode: { type: 'integer' },
      code: { type: 'string' },
      error: { type: 'string' },
      message: { type: 'string' }
    }
  }
}

/** Whatever lets this user in denies no user, though it may ask one for a proof. */
const PLAIN_USER = toAuthentication({ name: 'user', ...provedForGood() })

const refusalSchema = (): object => ({ $ref: '#/components/schemas/SecurityRefusal' })

const stepUpSchema = (): object => ({
  allOf: [refusalSchema(), {
    type: 'object',
    properties: {
      methods: { type: 'array', items: { type: 'string', enum: [...FACTORS] } },
      confirmUrl: { type: 'string' },
      enrolUrl: { type: 'string' }
    }
  }]
})

const refusal = (reasons: readonly string[], schema = refusalSchema()): object =>
  ({ description: reasons.join(' Or: '), content: { 'application/json': { schema } } })

function requirementsOf ({ csrf }: AccessRow, chains: readonly ChainSchemes[]): SecurityRequirement[] {
  const choices = chains.flatMap(({ logins, token }) => logins.flatMap(({ name, needsToken }) => {
    if (!token || !needsToken || csrf === false) return [[name]]
    return csrf === true ? [[name, token.name]] : [[name, token.name], [name]]
  }))
  return [
    ...new Map(choices.map((names) => [names.join(), Object.fromEntries(names.map((name) => [name, []]))])).values()
  ]
}

/** Nothing leaves the document's own `security` in force. An empty list would call the operation public. */
function securityOf (
  row: AccessRow,
  chains: readonly ChainSchemes[],
  inherited: SecurityRequirement[] | undefined
): SecurityRequirement[] | undefined {
  if (row.public === true) return []
  const requirements = inherited?.length ? inherited : requirementsOf(row, chains)
  if (requirements.length === 0) return undefined
  if (row.public === 'depends') return [...structuredClone(requirements), {}]
  return requirements === inherited ? undefined : requirements
}

/** A public operation has no requirement that could name the CSRF header. */
function tokenParameters (
  { csrf, public: isPublic }: AccessRow,
  chains: readonly ChainSchemes[],
  { parameters = [] }: Operation
): NonNullable<Operation['parameters']> {
  const [chain] = chains.filter(({ token }) => token)
  const name = chain?.token?.headerName
  if (
    !name ||
    isPublic !== true ||
    csrf === false ||
    parameters.some((each) => each.in === 'header' && each.name?.toUpperCase() === name)
  ) {
    return []
  }
  const required =
    csrf === true &&
    chains.every(
      ({ strangersNeedToken, logins }) => strangersNeedToken && logins.every(({ needsToken }) => needsToken)
    )
  return [{ name, in: 'header', required, description: 'The CSRF token of the session.', schema: { type: 'string' } }]
}

function stepUpReasonOf (inspected: InspectedRoute): string | undefined {
  const rules = new Set(proofRulesOn(inspected).map((rule) => describeProofRule(rule).join(' and ')))
  if (rules.size === 0) return undefined
  return `A further proof is required (${STEP_UP_REQUIRED.code}): ${[...rules].join('; ')}.`
}

function refusalsOf (inspected: InspectedRoute): Record<string, object> {
  const { row, chains, verdictFor } = inspected
  const refusing = row.public === true ? [] : chains
  const isDenied = verdictFor(PLAIN_USER) !== true || refusing.some(lacksEntryPoint)
  const reasons = [...isDenied ? ['Access is denied.'] : [], ...row.csrf === false ? [] : ['The CSRF check failed.']]
  const toSignIn = refusing.every(lacksEntryPoint) ? [] : ['Authentication is required.']
  const stepUp = stepUpReasonOf(inspected)
  return {
    ...toSignIn.length > 0 && { 401: refusal(toSignIn) },
    ...stepUp && { 401: refusal([...toSignIn, stepUp], stepUpSchema()) },
    ...reasons.length > 0 && { 403: refusal(reasons) }
  }
}

/** Gives a copy, since the methods of one route share an object. What the application wrote stays. */
export function secure (
  operation: Operation,
  inspected: InspectedRoute,
  chains: readonly ChainSchemes[],
  inherited: SecurityRequirement[] | undefined
): Operation {
  const security = operation.security ?? securityOf(inspected.row, chains, inherited)
  const parameters = operation.security ? [] : tokenParameters(inspected.row, chains, operation)
  return {
    ...operation,
    ...security && { security },
    ...parameters.length > 0 && { parameters: [...operation.parameters ?? [], ...parameters] },
    responses: { ...operation.responses?.['4XX'] === undefined && refusalsOf(inspected), ...operation.responses }
  }
}
