import type { FastifyRequest } from 'fastify'
import { memberOf } from '../support/plain-data.js'

/** A field of the parsed body, of whatever type the client sent. */
export const bodyField = ({ body }: FastifyRequest, name: string): unknown => memberOf(body, name)
