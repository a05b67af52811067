import { Random } from './random.js'

const WORDS = 'red blue oak steel small large lamp chair table shelf new used sale stock'.split(' ')

/** `size` bytes of HTML that compress as a list of products does. */
export function listing(size: number): string {
  const random = new Random(1)
  let html = ''
  while (html.length < size) {
    const link = `<a href="/item/${random.between(1, 1e6)}">${random.sample(WORDS, 3).join(' ')}</a>`
    html += `<li>${link} ${random.between(1, 900)}</li>\n`
  }
  return html.slice(0, size)
}
