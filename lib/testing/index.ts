export { browser } from './browser.js'
export { injectAs } from './inject-as.js'

export type { Browser, BrowserOptions } from './browser.js'
export type { TestUser } from './inject-as.js'
export type { TestRequest } from './request.js'
