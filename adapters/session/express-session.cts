// This file is CommonJS in both builds, so that a Koa app can import the subpath without
// express-session. Bundlers accept a missing package where its `require` stands in a `try`.

/** The base class of express-session's stores, or why it could not be loaded. */
export function loadBaseStore(): { Store?: unknown; cause?: unknown } {
  try {
    return { Store: require('express-session').Store }
  } catch (cause) {
    return { cause }
  }
}
