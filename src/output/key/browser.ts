import { parseBrowser } from '../../policy/bowser.cjs'

/** Parsing costs more than a whole hit, and a few hundred agents make up most traffic. */
const MAX_REMEMBERED = 1000
/** No browser's is longer. The parser's patterns are slow on long text. */
const MAX_LENGTH = 512

const remembered = new Map<string, string>()

/** The browser's name and major version. */
export function browserOf(userAgent: string | undefined): string {
  if (!userAgent) return ''
  if (userAgent.length > MAX_LENGTH) return userAgent
  let browser = remembered.get(userAgent)
  if (browser === undefined) {
    const { name = '', version = '' } = parseBrowser(userAgent)
    browser = `${name} ${version.split('.')[0]}`
    if (remembered.size >= MAX_REMEMBERED) remembered.clear()
    remembered.set(userAgent, browser)
  }
  return browser
}
