/**
 * An argument that reaches Redis whole, and reads as its size where it is turned into text. Tracers
 * do that to every argument of a script: OpenTelemetry's Redis instrumentations, and ioredis' own
 * diagnostics channel. A buffer is changed in place.
 */
export function concealed(content: Buffer | string): Buffer {
  const bytes = typeof content === 'string' ? Buffer.from(content) : content
  bytes.toString = describe
  return bytes
}

function describe(this: Buffer): string {
  return `[${this.length} bytes]`
}
