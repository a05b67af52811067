/** Whether a status says that the server cannot answer just now, and nothing about the page. */
export function isPassingFailure(status: number): boolean {
  return status >= 500 || status === 408 || status === 425 || status === 429
}

/** Whether a status answers the request's own conditions or range. */
export function answersConditions(status: number): boolean {
  return status === 206 || status === 304 || status === 412 || status === 416
}

/** The status that a thrown value asks for, by the convention of `http-errors`. */
export function statusOfError(error: unknown): number {
  const { status, statusCode } = Object(error) as Record<string, unknown>
  const code = status ?? statusCode
  return typeof code === 'number' ? code : 500
}
