import { existsSync } from 'node:fs'
import { join, posix } from 'node:path'
import { expect, test } from 'vitest'
import { PAGES, prose, ROOT } from './pages.js'

const anchors = (page: string) =>
  [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading!
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, '')
      .replaceAll(' ', '-'),
  )

const links = (page: string) =>
  [...prose(page).matchAll(/\]\((?!\w+:)([^)#\s]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    file: path ? posix.join(posix.dirname(page), path) : page,
    anchor,
  }))

test.each([...PAGES, 'CONTRIBUTING.md', 'SECURITY.md'])(
  'the links of %s lead somewhere',
  (page) => {
    const broken = links(page).filter(
      ({ file, anchor }) =>
        !existsSync(join(ROOT, file)) || (anchor !== undefined && !anchors(file).includes(anchor)),
    )
    expect(broken).toEqual([])
  },
)

test('the README links to every page', () => {
  const linked = links('README.md').map(({ file }) => file)
  expect(PAGES.slice(1).filter((page) => !linked.includes(page))).toEqual([])
})
