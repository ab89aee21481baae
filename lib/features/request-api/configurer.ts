import { placeholder } from '../../web/filters/step.js'
import type { HttpSecurity } from '../../web/http-security.js'
import { loginFlow } from '../../web/login/flow.js'
import { logoutFlow } from '../../web/login/logout-flow.js'
import { SERVICES } from '../../web/wiring.js'

/** Makes `request.login()` and `request.logout()` work. */
export class RequestApiConfigurer {
  configure (http: HttpSecurity): void {
    const flow = loginFlow(http, 'requestApi')
    const services = http.getSharedObject(SERVICES)
    services.login = (exchange, username, password) => flow.login(exchange, { kind: 'password', username, password })
    services.logout = logoutFlow(http)
    http.addFilter(placeholder('requestApi'))
  }
}
