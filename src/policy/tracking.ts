/**
 * The default of `ignoreCookies`, to extend. It has no `_ga*`, which would also match a session
 * cookie such as `_gallery_session`.
 *
 * @example
 * createOutputCache({ ignoreCookies: [...analyticsCookies, 'consent'] })
 */
export const analyticsCookies: readonly string[] = Object.freeze([
  ...['_ga', '_ga_*', '_gid', '_gat', '_gat_*', '_gac_*', '_gaexp*', '_gali', '_gcl_*'],
  ...['__utm*', '__gads', '__gpi'],
  ...['_fbp', '_fbc', '_hjSession_*', '_hjSessionUser_*', '_clck', '_clsk', '_uetsid', '_uetvid'],
  ...['_pk_id*', '_pk_ses*', '_pk_ref*', '_ttp', '__cf_bm', '_cfuvid'],
])

/**
 * The parameters that ads, mail and social networks add to links, for `ignoreParams`.
 *
 * @example
 * cached({ duration: 60, ignoreParams: trackingParams })
 */
export const trackingParams: readonly string[] = Object.freeze([
  ...['utm_*', 'gclid', 'gclsrc', 'gbraid', 'wbraid', 'dclid', 'gad_source', 'gad_campaignid'],
  ...['srsltid', '_ga', '_gl', 'fbclid', 'igshid', 'igsh', 'msclkid', 'ttclid', 'twclid', 'yclid'],
  ...['li_fat_id', 'epik', 'rdt_cid', 'ScCid', 'irclickid', 'mc_cid', 'mc_eid', 'mkt_tok', '_kx'],
  ...['_hsenc', '_hsmi', '__hstc', '__hssc', '__hsfp', 'hsa_*', 'mtm_*', 'pk_campaign', 'pk_kwd'],
])
