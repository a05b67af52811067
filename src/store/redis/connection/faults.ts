import { isError, OutputCacheError } from '../../../errors.js'

/** Refusals that are about the server, not about the command. The last is the script's own. */
const OUTAGE =
  /\b(LOADING|BUSY|READONLY|MASTERDOWN|CLUSTERDOWN|MISCONF|NOREPLICAS|NOAUTH|LATERFORMAT)\b/

/** Whether Redis itself has refused a command, where given with one of these codes. */
export function isRefusal(error: unknown, codes = /^/): error is Error {
  return isError(error) && error.name === 'ReplyError' && codes.test(error.message)
}

export function isOutage(error: unknown): boolean {
  return !isRefusal(error) || OUTAGE.test(error.message)
}

/** Whether another server may have taken the place of the one that a command went to. */
export function isWrongServer(error: unknown): boolean {
  return !isRefusal(error) || /\b(READONLY|MASTERDOWN|CLUSTERDOWN)\b/.test(error.message)
}

export function unavailable(what: string, cause: unknown): OutputCacheError {
  const message = `${what} is unavailable: ${isError(cause) ? cause.message : cause}`
  return new OutputCacheError('ERR_OUTPUT_CACHE_UNAVAILABLE', message, { cause })
}

/** Under a code of its own, since `ERR_OUTPUT_CACHE_UNAVAILABLE` means "reported already". */
export function goingDown({ message, cause }: OutputCacheError): OutputCacheError {
  return new OutputCacheError('ERR_OUTPUT_CACHE_STORE', message, { cause })
}

export function ignore(): void {}
