import { type Content, type Html, html, numbers, table, withCode } from '../html.js'
import { countText, percentText } from '../units.js'
import type { CookieKind } from './cookie-kinds.js'
import type { CookieFacts } from './cookies.js'
import type { Line } from './excerpt.js'
import type { AdviceFacts, DryRunFacts, InputFact, RouteAdvice } from './facts.js'
import { idOf, type Kind, type Why } from './inputs.js'
import type { Sample } from './mismatches.js'
import type { Suggestion } from './paste.js'
import type { Counted } from './tally.js'
import { MAX_VALUES } from './variants.js'

const WHY: Readonly<Record<Why, string>> = {
  read: 'the render reads it',
  vary: "the app's `Vary` names it",
  call: 'an `outputCache` call names it',
  cors: 'no CORS middleware before the cache answers it',
  encoding: 'the handler encodes the body',
  language: 'middleware before the cache sets it',
  query: 'parameters count by default',
  body: 'the request is a POST',
  credentials: "the option `credentials: 'vary'`",
  varyByParam: 'the option `varyByParam`',
  varyByHeader: 'the option `varyByHeader`',
  varyByCookie: 'the option `varyByCookie`',
  varyByCustom: 'the option `varyByCustom`',
}

const KINDS: Readonly<Record<Kind, string>> = {
  header: 'header',
  cookie: 'cookie',
  param: 'parameter',
  other: '',
}

const COOKIE_KINDS: Readonly<Record<CookieKind, string>> = {
  app: 'The app sets it',
  session: 'It looks like a session',
  service: "Another service's script sets it",
  unknown: 'Not known',
}

export function adviceSections({ cookies, routes }: AdviceFacts): Html {
  const dry = routes.filter(({ dryRun }) => dryRun)
  const keyed = routes.filter(({ key, cookies }) => key || cookies.length > 0)
  return html`${dry.length > 0 && dryRunSection(dry)}${cookies.requests > 0 && cookieSection(cookies)}${keyed.length > 0 && keySection(keyed)}`
}

function dryRunSection(routes: readonly RouteAdvice[]): Html {
  return html`<section id="dry-run"><h2>Dry run</h2>
<p class="note">These routes serve nothing from the cache. A mismatch is a request that would have got a page other than its own.</p>
${routes.map((route) => article(route, route.dryRun && dryRun(route.dryRun)))}</section>\n`
}

function dryRun({ requests, hits, mismatches, inputs, samples }: DryRunFacts): Html {
  const verdict = `${countText(mismatches)} ${mismatches === 1 ? 'mismatch' : 'mismatches'}`
  const differed =
    inputs.length > 0
      ? html`These requests differed from the one that stored the page in ${counted(inputs)}. If the page depends on one of these, put it in the key with <code>varyByHeader</code>, <code>varyByCookie</code> or <code>varyByCustom</code>.`
      : 'The requests did not differ, so the page changes with the time, by chance or with its data.'
  return html`<p>Would-be hit ratio <b>${percentText(requests > 0 ? hits / requests : undefined)}</b>, ${countText(hits)} of ${countText(requests)} requests.
${hits > 0 && html`<span class="chip ${mismatches > 0 ? 'bad' : 'good'}">${verdict}</span>`}</p>
${mismatches > 0 && html`<p>${differed}</p>`}${samples.map(sample)}`
}

function sample({ path, at, inputs, stored, own }: Sample): Html {
  const place =
    at.part === 'header'
      ? html`the header <code>${at.name}</code>`
      : at.part === 'body'
        ? `line ${countText(at.line)} of the body`
        : 'the status'
  const names = inputs.map((input, index) => html`${index > 0 && ', '}<code>${idOf(input)}</code>`)
  const withheld = html`<span class="note">Not shown: it may hold another visitor's credential.</span>`
  return html`<figure><figcaption class="note"><code>${path}</code> differs at ${place}${names.length > 0 && html`, with another ${names}`}</figcaption>
<dl class="sides"><dt>Stored page</dt><dd class="stored">${stored ? lines(stored) : withheld}</dd>
<dt>Own render</dt><dd class="own">${lines(own)}</dd></dl></figure>\n`
}

function lines(all: readonly Line[]): Html[] {
  return all.map(({ start, rest }) =>
    start + rest === ''
      ? html`<p class="note">(nothing)</p>`
      : html`<p><code>${start}<mark>${rest}</mark></code></p>`,
  )
}

function cookieSection({ requests, top, suggestions }: CookieFacts): Html {
  const rows = top.map(
    ({ name, kind, count }) =>
      html`<tbody><tr><td><code class="name">${name || '(no name)'}</code></td> <td>${COOKIE_KINDS[kind]}</td>${numbers(countText(count))}</tr></tbody>\n`,
  )
  return html`<section id="cookies"><h2>Cookies that cost hits</h2>
<p class="note">A cookie that counts as a credential keeps its request from the shared page. Requests kept out so far: ${countText(requests)}.</p>
${table(['Cookie', 'What it is', 'Requests'], 2, rows)}${suggestions.map(suggestion)}</section>\n`
}

function keySection(routes: readonly RouteAdvice[]): Html {
  return html`<section id="keys"><h2>What the keys hold</h2>
<p class="note">Each value of an input is a variant, with a page of its own. An extra render is one that would have been a hit without that input; "Same page" is how often it came out as a page already stored. The suggested options go in the route's <code>cached()</code> or its profile.</p>
${routes.map((route) => article(route, key(route)))}</section>\n`
}

function key({ key, cookies, suggestions }: RouteAdvice): Html {
  const inputs = key?.inputs ?? []
  const always = key?.hasHost ? 'the host and the path' : 'the path'
  const headings = ['Input', 'Why it is in the key', 'Variants', 'Extra renders', 'Same page']
  return html`<p class="note">${key ? `The key holds ${always}, and ${inputs.length > 0 ? 'these inputs:' : 'nothing else.'}` : 'No page has been stored yet.'}</p>
${inputs.length > 0 && table(headings, 2, inputs.map(input))}${suggestions.map(suggestion)}
${cookies.length > 0 && html`<p class="note">Requests kept out by <a href="#cookies">cookies</a>: ${counted(cookies)}.</p>`}`
}

function input({ kind, name, why, place, variants, renders, same }: InputFact): Html {
  const reasons = why.map(
    (each, index) =>
      html`${index > 0 && '; '}${withCode(WHY[each])}${each === 'read' && place && html` at <code class="place">${place}</code>`}`,
  )
  const count = variants >= MAX_VALUES ? `${MAX_VALUES}+` : variants
  return html`<tbody><tr><td><span class="note">${KINDS[kind]}</span> <code class="name">${name}</code></td> <td>${reasons}</td>
${numbers(count, countText(renders), renders > 0 ? percentText(same / renders) : '–')}</tr></tbody>\n`
}

function suggestion({ trust, text, paste }: Suggestion): Html {
  const chip =
    trust === 'safe'
      ? html`<span class="chip good">Recommended</span>`
      : html`<span class="chip refuse">Check first</span>`
  return html`<div class="suggestion"><p>${chip} ${withCode(text)}</p>${paste && html`<pre><code>${paste}</code></pre>`}</div>\n`
}

function article({ route, profile }: RouteAdvice, body: Content): Html {
  return html`<article><h3>${route ? html`<code>${route}</code>` : '(no route)'} <span class="note">${profile}</span></h3>
${body}</article>\n`
}

function counted(all: readonly Counted[]): Html[] {
  return all.map(
    ({ name, count }, index) =>
      html`${index > 0 && ', '}<code class="name">${name}</code> (${countText(count)})`,
  )
}
