import type { Selector } from '../matchers/selectors.js'
import { pathOf } from './urls.js'

/** Selects the requests for a configured URL, whatever their query. A URL on another origin selects none. */
export const requestsFor = (url: string, method?: string): Selector[] => url.startsWith('/') ? [{ kind: 'path', pattern: pathOf(url), method }] : []
