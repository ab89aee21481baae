import '../types/fastify.js'

export { securityPlugin, securityPlugin as default } from './plugin.js'

export { AuthenticationManagerBuilder } from './authentication/manager-builder.js'
export { passwordEncoder } from './authentication/passwords/encoder.js'
export { ConfiguredSecurityBuilder } from './builder/configured-security-builder.js'
export { sharedKey } from './builder/shared-key.js'
export { ConfigurationError } from './errors/configuration.js'
export { AccessDeniedError, AuthenticationError } from './errors/refusals.js'
export { memoryStore } from './stores/memory/index.js'
export { HttpSecurity } from './web/http-security.js'
export { loginConfigurer } from './web/login/configurer.js'
export {
  AUTHENTICATION_MANAGER, AUTHENTICATION_MANAGER_BUILDER, LOGIN_PAGE, PORT_MAPPER, REMEMBER_ME_SERVICES, REQUEST_CACHE,
  SECURITY_CONTEXT_REPOSITORY, SESSION_STRATEGY
} from './web/shared-objects.js'
export { WebSecurity } from './web/web-security.js'

export type { PasswordEncoderOptions } from './authentication/passwords/encoder.js'
export type { BuildState } from './builder/configured-security-builder.js'
export type { ObjectPostProcessor, SecurityConfigurer } from './builder/configurer.js'
export type { SharedKey } from './builder/shared-key.js'
export type { MemoryStoreOptions } from './stores/memory/index.js'
export type { Store } from './stores/store.js'
export type { FilterName } from './web/filters/filter-order.js'
export type { LoginConfigurer, LoginDefinition } from './web/login/configurer.js'
export type * from '../types/authentication.js'
export type * from '../types/authorization.js'
export type * from '../types/common.js'
export type * from '../types/configurer.js'
export type * from '../types/hooks.js'
export type * from '../types/http.js'
export type * from '../types/security.js'
