// Our CommonJS dependencies. An `import` of one has Node resolve it twice and scan its text for exports, which costs
// more than the package itself. Unlike `createRequire()`, this file can be followed by an application's bundler.
/* eslint-disable @typescript-eslint/no-require-imports */
import cookie = require('@fastify/cookie')
import formbody = require('@fastify/formbody')
// The addons are loaded even if no password is hashed yet, so that a broken one stops start-up, and not a login.
import argon2 = require('argon2')
import bcrypt = require('bcrypt')
import fastifyPlugin = require('fastify-plugin')
import Router = require('find-my-way')

const UntypedSession: unknown = require('@fastify/session/lib/session.js')
/** It is large, and most applications have no pattern that needs it. */
const loadRe2 = (): typeof import('re2js') => require('re2js')

export = { argon2, bcrypt, cookie, fastifyPlugin, formbody, loadRe2, Router, UntypedSession }
