import { CHROME, type Headers, SESSION_COOKIE } from '../workload/browser.js'
import { Random } from '../workload/random.js'

export interface TrafficOptions {
  readonly seed: number
  readonly pages: number
  readonly requests: number
  /** The values of `Accept-Language`, each as likely as the others. */
  readonly languages: readonly string[]
}

export interface ShopRequest {
  readonly url: string
  /** The URL without its tracking parameters. */
  readonly path: string
  readonly headers: Headers
  readonly isSignedIn: boolean
}

/** English and German, as Chrome asks for them. */
export const TWO_SPELLINGS = ['en-US,en;q=0.9', 'de-DE,de;q=0.9,en-US;q=0.8,en;q=0.7']
/** The same two languages, as other browsers and regions ask for them too. */
export const EIGHT_SPELLINGS = [
  ...TWO_SPELLINGS,
  ...['en-US,en;q=0.5', 'en-GB,en;q=0.9', 'en-GB,en-US;q=0.9,en;q=0.8'],
  ...['de,en-US;q=0.7,en;q=0.3', 'de-DE,de;q=0.9', 'de-AT,de;q=0.9'],
]

const SHARE = { signedIn: 0.1, withClickId: 0.2, htmx: 0.25 }
const MAX_VIEWS = 9

const time = (random: Random): number => random.between(1_750_000_000, 1_760_000_000)

/** Some values are words or digits that a page may hold by chance. */
const THIRD_PARTY_COOKIES: readonly ((random: Random) => string)[] = [
  (random) => `_ga=GA1.1.${random.between(1e8, 2e9)}.${time(random)}`,
  (random) => `_ga_K4T9XW2B7Q=GS2.1.s${time(random)}$o1$g1`,
  (random) => `_gid=GA1.2.${random.between(1e8, 2e9)}.${time(random)}`,
  () => '_gat=1',
  (random) => `_gcl_au=1.1.${random.between(1e8, 2e9)}.${time(random)}`,
  (random) => `_fbp=fb.1.${time(random)}000.${random.between(1e8, 2e9)}`,
  (random) => `_uetvid=${random.id(32)}`,
  (random) => `__stripe_mid=${random.id(42)}`,
  (random) => `__stripe_sid=${random.id(42)}`,
  (random) => `OptanonConsent=consentId=${random.id(36)}&groups=C0001%3A1%2CC0002%3A1`,
  (random) => `cookieconsent_status=${random.pick(['allow', 'deny', 'dismiss'])}`,
  (random) => `cookielawinfo-checkbox-analytics=${random.pick(['yes', 'no'])}`,
  (random) => `hubspotutk=${random.id(32)}`,
  () => '__hssrc=1',
  (random) => `intercom-id-x7k2m9=${random.id(36)}`,
  (random) => `ajs_anonymous_id=${random.id(36)}`,
  (random) => `__kla_id=${random.id(60)}`,
  (random) => `AWSALB=${random.id(120)}`,
  (random) => `ab_group=${random.pick(['control', 'new'])}`,
  (random) => `pageviews=${random.between(1, 400)}`,
]

const CLICKS: readonly ((random: Random) => string)[] = [
  (random) => `gad_source=1&gclid=${random.id(55)}`,
  (random) => `fbclid=${random.id(61)}`,
  (random) => `utm_source=facebook&utm_medium=social&utm_campaign=sale&fbclid=${random.id(61)}`,
  (random) => `utm_source=bing&utm_medium=cpc&msclkid=${random.id(32)}`,
  (random) => `utm_medium=email&mc_cid=4f1c9a07be&mc_eid=${random.id(10)}`,
]

export function traffic({ seed, pages, requests, languages }: TrafficOptions): ShopRequest[] {
  const random = new Random(seed)
  const nextPage = random.zipf(pages)
  const all: ShopRequest[] = []
  while (all.length < requests) all.push(...visit(random, nextPage, random.pick(languages)))
  return all.slice(0, requests)
}

/** One visitor's requests. Only the first can have a click id, and only later ones are htmx's. */
function visit(random: Random, nextPage: () => number, language: string): ShopRequest[] {
  const isSignedIn = random.chance(SHARE.signedIn)
  const click = random.chance(SHARE.withClickId) ? `?${random.pick(CLICKS)(random)}` : ''
  const cookies = random.sample(THIRD_PARTY_COOKIES, random.between(5, 15)).map((of) => of(random))
  if (isSignedIn) cookies.push(`${SESSION_COOKIE}=${random.id(24)}`)
  const own = {
    ...CHROME,
    'User-Agent': `${CHROME['User-Agent']}`.replace('140', String(random.between(120, 140))),
    'Accept-Language': language,
    'X-Forwarded-For': `203.0.113.${random.between(1, 254)}`,
    Cookie: cookies.join('; '),
  }

  let referer = 'https://search.example/'
  return Array.from({ length: random.between(1, MAX_VIEWS) }, (_, view) => {
    const path = `/products/${nextPage()}`
    const url = view === 0 ? path + click : path
    const isHtmx = view > 0 && random.chance(SHARE.htmx)
    const htmx = isHtmx && { Accept: '*/*', 'HX-Request': 'true', 'HX-Current-URL': referer }
    const headers = { ...own, Referer: referer, 'X-Request-Id': random.id(20), ...htmx }
    if (!isHtmx) referer = `https://shop.example${url}`
    return { url, path, headers, isSignedIn }
  })
}
