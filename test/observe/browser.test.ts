import helmet from 'helmet'
import { expect, test } from 'vitest'
import { browserForSuite } from '../support/browser.js'
import { eachFramework } from '../support/site.js'
import { mount, PREFIX } from './mount.js'

const MARKUP = '"><img/src=x/onerror=alert(1)>'
const browser = browserForSuite()

eachFramework(
  (createSite, { family }) => {
    async function setUp() {
      const site = createSite()
      if (family === 'express') site.use(helmet())
      mount(site, family)
      site.page('/a', { duration: 60, tags: [MARKUP], varyByHeader: 'x-kind' })
      site.page('/b', { duration: 60 })
      await site.get(`/a?q=${MARKUP}`, { 'x-kind': MARKUP })
      await site.get('/a', { cookie: '<img>=1' })
      await site.texts('/b', '/b')
      return { site, url: `http://127.0.0.1:${await site.listen()}${PREFIX}` }
    }

    test('shows markup as text, filters and invalidates', async () => {
      const { site, url } = await setUp()
      const { page, problems } = await browser.open(family === 'koa' ? `${url}/` : url)
      const rows = page.locator('#entries tbody')
      expect((await rows.first().innerText()).split(MARKUP)).toHaveLength(4)
      expect(await page.locator('.obstacle').innerText()).toMatch(/<img>.*ignoreCookies/s)
      expect(await page.getByRole('img', { name: 'Hit ratio over time' }).isVisible()).toBe(true)

      await page.getByLabel('Filter').fill(MARKUP)
      await page.getByRole('button', { name: 'Filter' }).click()
      await page.waitForURL(/filter=/)
      expect([await rows.count(), await page.locator('img').count()]).toEqual([1, 0])

      await page.getByLabel('Tag').fill(MARKUP)
      await page.getByRole('button', { name: 'Invalidate tag' }).click()
      await page.waitForURL(/done=removed/)
      expect(await page.getByRole('status').innerText()).toMatch(/^Invalidated/)
      expect(await rows.allInnerTexts()).toEqual([expect.stringContaining('/b')])

      await page.getByLabel('Path').fill('/b')
      await page.getByRole('button', { name: 'Invalidate path' }).click()
      await page.getByText('No entries.').waitFor()
      expect(site.events.invalidate).toMatchObject([{ tags: [MARKUP] }, { paths: ['/b'] }])
      expect(problems).toEqual([])
    })

    test('gives advice to copy, and shows the lines of a mismatch as text', async () => {
      const { site, url } = await setUp()
      site.page('/dry', { duration: 60, dryRun: true }, (c) => `<p>${c.header('x-real-ip')}</p>`)
      site.page('/reads', { duration: 60 }, (c) => `${c.header('hx-request')}`)
      await site.get('/dry', { 'x-real-ip': '1' })
      await site.get('/dry', { 'x-real-ip': MARKUP, cookie: '_ga=1' })
      await site.texts('/reads', '/reads?gclid=1', `/reads?${encodeURIComponent(MARKUP)}=1`)
      await site.get('/b', { cookie: '__stripe_mid=1' })
      const { page, problems } = await browser.open(url)
      expect(await page.locator('#dry-run').innerText()).toMatch(/50%.*1 mismatch.*x-real-ip/s)
      expect(await page.locator('.own').innerText()).toBe(`<p>${MARKUP}</p>`)
      const reads = page.locator('#keys article', { hasText: '/reads' })
      expect(await reads.innerText()).toContain(MARKUP)
      expect(await reads.innerText()).toMatch(
        /hx-request\s+the render reads it at test\/\S+\.ts:\d+/,
      )

      await page.locator('#cookies pre').click()
      expect(String(await page.evaluate('String(getSelection())')).trim()).toBe(
        "ignoreCookies: [...analyticsCookies, '__stripe_mid']",
      )
      await page.setViewportSize({ width: 375, height: 700 })
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(375)
      expect([await page.locator('img').count(), problems]).toEqual([0, []])
    })

    test('follows the colour scheme, and fits a phone', async () => {
      const { page } = await browser.open((await setUp()).url)
      const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor')
      const light = await background()
      await page.emulateMedia({ colorScheme: 'dark' })
      expect(await background()).not.toBe(light)
      await page.setViewportSize({ width: 375, height: 700 })
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(375)
    })

    test('another origin can neither frame it nor post to it', async () => {
      const { site, url } = await setUp()
      const other = createSite()
      const form = `<form method="post" action="${url}"><button name="path" value="/b">Go</button></form>`
      other.page('/', false, () => `<!doctype html><iframe src="${url}"></iframe>${form}`)
      const { page } = await browser.open(`http://127.0.0.1:${await other.listen()}/`)
      expect(await page.frames()[1]!.locator('#entries').count()).toBe(0)
      await page.getByRole('button').click()
      await page.getByText("the page's own origin").waitFor()
      expect(site.events.invalidate).toEqual([])
    })
  },
  'express',
  'koa',
)
