import { type ErrorCode, OutputCacheError } from '../errors.js'

export interface Place {
  readonly file: string
  /** Counted from 1. A file that cannot be read has none. */
  readonly line?: number
}

/** A fault in a configuration file. Its message starts with `file:line:`. */
export class ConfigError extends OutputCacheError {
  /** The path of the file. */
  readonly file: string
  /** The line at fault, counted from 1. A file that cannot be read has none. */
  readonly line: number | undefined

  constructor(
    { file, line }: Place,
    problem: string,
    details: { code?: ErrorCode; option?: string; cause?: unknown } = {},
  ) {
    const where = line === undefined ? file : `${file}:${line}`
    super(details.code ?? 'ERR_OUTPUT_CACHE_CONFIG', `${where}: ${problem}`, details)
    this.file = file
    this.line = line
  }
}
