import compression from 'compression'
import cookieParser from 'cookie-parser'
import escapeHtml from 'escape-html'
import express, { type Express, type Request, type RequestHandler } from 'express'
import { SESSION_COOKIE } from '../workload/browser.js'
import { listing } from '../workload/listing.js'

const RELATED = listing(2048)
const WORDS = {
  en: { buy: 'Add to basket', signIn: 'Sign in' },
  de: { buy: 'In den Warenkorb', signIn: 'Anmelden' },
}

/** The shop behind `cache`. `onRender` gets the request's id each time the handler runs. */
export function shop(cache: RequestHandler[], onRender: (id: string | undefined) => void): Express {
  return express()
    .use(compression(), cookieParser())
    .get('/products/:id', ...cache, (req, res) => {
      onRender(req.get('X-Request-Id'))
      res.send(page(req))
    })
}

/** The page sets no `Vary`, and its link to the sign-in form holds the URL that was asked for. */
function page(req: Request): string {
  const language = req.acceptsLanguages('en', 'de') === 'de' ? 'de' : 'en'
  const { buy, signIn } = WORDS[language]
  const user: string | undefined = req.cookies[SESSION_COOKIE]
  const account = user
    ? `<b>${escapeHtml(user)}</b>`
    : `<a href="/sign-in?next=${encodeURIComponent(req.originalUrl)}">${signIn}</a>`
  const main = `<h1>Product ${escapeHtml(String(req.params.id))}</h1><button>${buy}</button>${account}`
  if (req.get('HX-Request')) return main
  return `<!doctype html><html lang="${language}">
<meta property="og:url" content="https://shop.example${escapeHtml(req.originalUrl)}">
<main>${main}</main><ul>${RELATED}</ul>
<footer>Follow us on facebook, or get our offers by email.</footer></html>`
}
