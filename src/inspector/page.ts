import type { OutputCacheStats } from '../observe/observer.js'
import type { LayerStats } from '../store/layer.js'
import type { Obstacle, RouteActivity } from './activity.js'
import { adviceSections } from './advice/view.js'
import { NOTICES } from './change.js'
import { chart } from './chart.js'
import type { EntryRow, Listing } from './entries.js'
import type { Facts } from './facts.js'
import { hitRatio, requestsOf } from './history.js'
import { Html, html, numbers, table, withCode } from './html.js'
import { REMEDIES } from './remedies.js'
import { STYLE } from './style.js'
import { bytesText, countText, percentText, timeText } from './units.js'

/** The whole page. It has no script: links and forms do the work. */
export function page(facts: Facts, done: string | null): string {
  const notice = NOTICES.get(done)
  const time = new Date(facts.now).toISOString().slice(0, 19).replace('T', ' ')
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Output cache</title>
<style>${new Html(STYLE)}</style>
<header><h1>Output cache</h1>
<p>Process ${process.pid} at ${time} UTC · <a href="?">Refresh</a> · <a href="?format=json">JSON</a></p></header>
<main>
${notice && html`<p class="notice" role="status">${notice}</p>`}
${!facts.enabled && html`<p class="notice bad">The cache is disabled or closed: it stores and serves nothing.</p>`}
${figures(facts.stats)}
<section><h2>Hit ratio</h2>${chart(facts.history, facts.now)}</section>
<section id="routes"><h2>Routes, by time saved</h2>${routes(facts.routes)}</section>
${adviceSections(facts.advice)}
<section id="layers"><h2>Layers</h2>${layers(facts)}</section>
<section id="invalidate"><h2>Invalidate</h2><div class="forms">
${invalidation('tag', 'Tag', 'products')}
${invalidation('path', 'Path', '/product or /news/*')}
</div></section>
<section id="entries"><h2>Entries</h2>${entries(facts.entries)}</section>
</main>
</html>
`.markup
}

function figures(stats: OutputCacheStats): Html {
  const figure = (name: string, value: string, note: string): Html =>
    html`<div><dt>${name}</dt> <dd>${value}</dd> <dd class="note">${note}</dd></div>\n`
  const { bypasses, refusals } = stats
  const limit = stats.layers.find((layer) => layer.bytes !== undefined)?.maxBytes
  const held = `of ${bytesText(limit ?? 0)}, entries: ${countText(stats.entries)}`
  const asked = `${countText(stats.hits)} of ${countText(requestsOf(stats))} requests`
  const uncached = `${countText(bypasses)} bypassed, ${countText(refusals)} not stored`
  return html`<dl class="figures">
${figure('Hit ratio', percentText(hitRatio(stats)), asked)}
${figure('Render time saved', timeText(stats.timeSaved), `${bytesText(stats.bytesServed)} served`)}
${figure('Not cached', countText(bypasses + refusals), uncached)}
${limit === undefined ? figure('Memory', '–', 'no layer in this process') : figure('Memory', bytesText(stats.bytes), held)}
</dl>`
}

function routes(all: readonly RouteActivity[]): Html {
  if (all.length === 0) return html`<p class="note">No request has reached the cache yet.</p>`
  const headings = ['Route', 'Profile', 'Time saved', 'Hit ratio', 'Hits', 'Misses', 'Bypasses']
  return table(headings, 2, all.map(route))
}

function route(row: RouteActivity): Html {
  const counts = [row.hits, row.misses, row.bypasses].map(countText)
  return html`<tbody><tr><td>${row.route ? html`<code>${row.route}</code>` : '(no route)'}</td> <td>${row.profile}</td>
${numbers(timeText(row.timeSaved), percentText(hitRatio(row)), ...counts)}</tr>
${row.obstacles.map(obstacle)}</tbody>\n`
}

function obstacle({ event, reason, count, names, lastPath }: Obstacle): Html {
  const remedy = withCode(REMEDIES[reason])
  const named = names.map(
    (name, index) => html`${index === 0 ? ':' : ','} <code class="name">${name}</code>`,
  )
  const place = lastPath && html`, last at <code>${lastPath}</code>`
  return html`<tr class="obstacle"><td colspan="7"><span class="chip ${event}">${reason}</span>
<b>${countText(count)} ${event === 'bypass' ? 'bypassed' : 'not stored'}</b>${named}${place}.
${remedy}</td></tr>\n`
}

function layers({ stats, errors }: Facts): Html {
  const headings = ['Layer', 'Health', 'Memory', 'Hits', 'Misses', 'Writes', 'Evictions', 'Errors']
  const faults = Object.entries(errors).map(
    ([code, count]) =>
      html`<p class="note"><code>${code}</code> reported: ${countText(count)}</p>\n`,
  )
  return html`${table(headings, 3, stats.layers.map(layer))}${faults}`
}

function layer(stats: LayerStats): Html {
  const { name, available, bytes, maxBytes = 0 } = stats
  const counts = [stats.hits, stats.misses, stats.writes, stats.evictions, stats.errors]
  const memory =
    bytes !== undefined &&
    html`<progress max="${maxBytes}" value="${bytes}"></progress> ${bytesText(bytes)} of ${bytesText(maxBytes)}`
  return html`<tbody><tr><td>${name}</td> <td><span class="chip ${available ? 'good' : 'bad'}">${available ? 'up' : 'down'}</span></td>
<td>${memory || '–'}</td>${numbers(...counts.map(countText))}</tr></tbody>\n`
}

function invalidation(field: string, label: string, example: string): Html {
  return html`<form method="post" action="?">
<input name="${field}" aria-label="${label}" placeholder="${label}: ${example}" required${field === 'path' && html` pattern="/.*"`}>
<label title="Mark the pages stale instead of removing them"><input type="checkbox" name="soft" value="true"> softly</label>
<button>Invalidate ${field}</button></form>`
}

function entries({ filter, from, rows, next, failed }: Listing): Html {
  const link = (start: number, text: string): Html =>
    html`<a href="?${String(new URLSearchParams({ filter, from: String(start) }))}#entries">${text}</a> `
  const headings = ['URL', 'Variant', 'Tags', 'Status', 'Size', 'Age', 'Fresh for']
  const none = next === undefined ? 'No entries.' : 'No match so far.'
  return html`<form action="#entries" role="search">
<input type="search" name="filter" value="${filter}" aria-label="Filter" placeholder="A path, or part of a URL, tag or variant">
<button>Filter</button></form>
${failed && html`<p class="notice bad">The store did not answer, so this list is incomplete.</p>`}
${rows.length > 0 ? table(headings, 3, rows.map(entry)) : !failed && html`<p class="note">${none}</p>`}
<nav>${from > 0 && link(0, 'First page')}${next !== undefined && link(next, 'Next page')}</nav>`
}

function entry(row: EntryRow): Html {
  const tags = row.tags.map((tag) => html`<code class="chip">${tag}</code> `)
  const freshFor =
    row.freshFor > 0 ? timeText(row.freshFor) : html`<span class="chip refuse">stale</span>`
  return html`<tbody><tr><td><code>${row.url}</code></td> <td>${row.variant}</td>
<td>${tags}${row.moreTags > 0 && `and ${countText(row.moreTags)} more`}</td>
${numbers(row.status, bytesText(row.bytes), timeText(row.age), freshFor)}</tr></tbody>\n`
}
