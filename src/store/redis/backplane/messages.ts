/**
 * A message is `<registry> <number> <sender> <kind><JSON>`. The script writes the first two: when
 * the registry was made (0 for none), and a count of its messages, which jumps when another server
 * takes the registry over.
 */
export const KINDS = { changed: 'c', hard: 'h', soft: 's', beat: 'b', reset: 'r' } as const

export interface Message {
  readonly registry: number
  readonly number: number
  readonly sender: string
  readonly kind: string
  readonly body: unknown
}

/** The sender's part of a message. Without `body`, the script adds the key that it is given. */
export function messageText(sender: string, kind: keyof typeof KINDS, body?: unknown): string {
  return `${sender} ${KINDS[kind]}${JSON.stringify(body) ?? ''}`
}

export function parseMessage(text: string): Message | undefined {
  const [head, registry, number, sender = '', kind = ''] =
    /^(\d+) (\d+) (\w+) (\w)/.exec(text) ?? []
  if (!head) return undefined
  try {
    const body: unknown = JSON.parse(text.slice(head.length))
    return { registry: Number(registry), number: Number(number), sender, kind, body }
  } catch {
    return undefined
  }
}
