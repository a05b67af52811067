/** The default of `ignoreCookies`. `_ga*` would also match a session such as `_gallery_session`. */
export const ANALYTICS_COOKIES: readonly string[] = [
  ...['_ga', '_ga_*', '_gid', '_gat', '_gat_*', '_gac_*', '_gaexp*', '_gali', '_gcl_*'],
  ...['__utm*', '__gads', '__gpi'],
  ...['_fbp', '_fbc', '_hjSession_*', '_hjSessionUser_*', '_clck', '_clsk', '_uetsid', '_uetvid'],
  ...['_pk_id*', '_pk_ses*', '_pk_ref*', '_ttp', '__cf_bm', '_cfuvid'],
]
