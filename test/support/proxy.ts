import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import { HOST } from './redis-process.js'

/** One client's connection through the proxy. */
export class Link {
  /** The client has sent a SUBSCRIBE on it. */
  subscriber = false
  /** Everything the client has sent, as Latin-1, whether or not it was passed on. */
  sent = ''
  bytesReceived = 0
  readonly #sockets: Socket[]
  readonly #held: { due: number; deliver(): void }[] = []
  #frozen: 'all' | 'replies' | false = false
  #delay = 0
  #timer: NodeJS.Timeout | undefined

  constructor(client: Socket, server: Socket, closed: () => void) {
    this.#sockets = [client, server]
    client.on('data', (chunk: Buffer) => {
      const text = chunk.toString('latin1')
      this.sent += text
      this.subscriber ||= /\r\n[sp]?subscribe\r\n/i.test(text)
      if (this.#frozen === 'replies') server.write(chunk)
      else this.#pass(() => server.write(chunk))
    })
    server.on('data', (chunk: Buffer) => {
      this.bytesReceived += chunk.length
      this.#pass(() => client.write(chunk))
    })
    for (const socket of this.#sockets) socket.setNoDelay().on('error', () => {})
    server.on('close', () => this.#pass(() => client.end()))
    client.on('close', () => {
      this.#pass(() => server.end())
      closed()
    })
  }

  /** Closes both ends and loses what was held. */
  cut(): void {
    clearTimeout(this.#timer)
    this.#held.length = 0
    for (const socket of this.#sockets) socket.destroy()
  }

  /** Holds bytes, with both ends open. */
  freeze(what: 'all' | 'replies' = 'all'): void {
    this.#frozen = what
  }

  /** Milliseconds added in each direction. */
  delay(milliseconds: number): void {
    this.#delay = milliseconds
  }

  /** Ends a freeze or a delay. What was held arrives, in order. */
  restore(): void {
    this.#frozen = false
    this.#delay = 0
    for (const each of this.#held) each.due = 0
    this.#flush()
  }

  #pass(deliver: () => void): void {
    this.#held.push({ due: performance.now() + this.#delay, deliver })
    this.#flush()
  }

  #flush(): void {
    clearTimeout(this.#timer)
    for (let next = this.#held[0]; next && !this.#frozen; next = this.#held[0]) {
      const wait = next.due - performance.now()
      if (wait > 0) {
        this.#timer = setTimeout(() => this.#flush(), wait).unref()
        return
      }
      this.#held.shift()
      next.deliver()
    }
  }
}

/** A TCP proxy to a loopback port. Its faults hold for present and later connections. */
export class TcpProxy {
  port = 0
  /** The port that new connections go to. */
  target: number
  /** The connections that are open. */
  readonly links = new Set<Link>()
  readonly #all: Link[] = []
  readonly #server = createServer((client) => this.#accept(client))
  #fault: ((link: Link) => void) | undefined

  constructor(target: number) {
    this.target = target
  }

  async listen(): Promise<this> {
    await once(this.#server.listen(0, HOST), 'listening')
    this.port = (this.#server.address() as AddressInfo).port
    return this
  }

  get subscribers(): Link[] {
    return [...this.links].filter((link) => link.subscriber)
  }

  cut(): void {
    this.#apply((link) => link.cut())
  }

  freeze(): void {
    this.#apply((link) => link.freeze())
  }

  delay(milliseconds: number): void {
    this.#apply((link) => link.delay(milliseconds))
  }

  /** Leaves the open connections alone and gives each later one a fault. */
  onConnect(fault: (link: Link) => void): void {
    this.#fault = fault
  }

  restore(): void {
    this.#fault = undefined
    for (const link of this.#all) link.restore()
  }

  async close(): Promise<void> {
    for (const link of this.#all) link.cut()
    await new Promise((resolve) => this.#server.close(resolve))
  }

  #apply(fault: (link: Link) => void): void {
    this.#fault = fault
    for (const link of this.links) fault(link)
  }

  #accept(client: Socket): void {
    const link: Link = new Link(client, connect(this.target, HOST), () => this.links.delete(link))
    this.links.add(link)
    this.#all.push(link)
    this.#fault?.(link)
  }
}
