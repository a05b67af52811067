// This file is CommonJS in both builds, because `require` is the one way to load a package late and
// synchronously that bundlers also follow.

/** Parses a `User-Agent`. The first call loads the parser, which most apps never need. */
export function parseBrowser(userAgent: string): { name?: string; version?: string } {
  const bowser: typeof import('bowser') = require('bowser')
  return bowser.getParser(userAgent, true).getBrowser()
}
