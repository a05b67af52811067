import { CONNECT_TIMEOUT, withDeadline } from '../deadline.js'
import { ignore, isRefusal } from '../faults.js'
import type {
  Argument,
  Connection,
  OnFailure,
  OwnConnection,
  Route,
  RouteListener,
  UserClient,
} from './route.js'

export interface SingleClient extends UserClient, Connection {
  dial(onFailure: OnFailure): OwnConnection
}

/**
 * Uses the user's own connection. A hosted Redis fails over by pointing its name or its proxy at
 * another server, which only a new connection finds. So where the user's connection is silent or
 * ends at a replica, the store takes a detour over one of its own, until either of them closes.
 */
export class SingleRoute implements Route {
  private listener: RouteListener | undefined
  private unwatch: () => void = ignore
  private detour: OwnConnection | undefined
  /** A detour that has not answered yet. */
  private candidate: OwnConnection | undefined

  constructor(readonly client: SingleClient) {}

  get isReady(): boolean {
    return this.client.status === 'ready'
  }

  get socket(): Connection['socket'] {
    return (this.detour ?? this.client).socket
  }

  open(listener: RouteListener): void {
    this.listener = listener
    this.unwatch = this.client.watch({
      ready: () => listener.ready(),
      lost: () => {
        this.endDetours()
        listener.lost()
      },
    })
  }

  close(): void {
    this.unwatch()
    this.endDetours()
  }

  start(): boolean {
    this.client.start()
    return this.isReady || this.client.status === 'connecting'
  }

  send(name: string, args: readonly Argument[]): Promise<unknown> {
    return (this.detour ?? this.client).send(name, args)
  }

  received(): number {
    return (this.detour ?? this.client).received()
  }

  dial(onFailure: OnFailure): OwnConnection {
    return this.client.dial(onFailure)
  }

  reroute(isNeeded: () => boolean): void {
    if (!this.candidate) this.tryDetour(isNeeded).catch(ignore)
  }

  private async tryDetour(isNeeded: () => boolean): Promise<void> {
    const candidate = this.client.dial(() => {
      if (this.candidate === candidate) this.candidate = undefined
      if (this.detour !== candidate) return
      this.detour = undefined
      this.listener?.moved()
    })
    this.candidate = candidate
    const isAnswered = await withDeadline(ping(candidate), CONNECT_TIMEOUT).catch(ignore)
    if (this.candidate !== candidate) return
    this.candidate = undefined
    // A server that was only frozen has answered on the first connection by now.
    if (!isAnswered || !isNeeded()) return candidate.close()
    this.detour?.close()
    this.detour = candidate
    this.listener?.moved()
  }

  private endDetours(): void {
    this.candidate?.close()
    this.candidate = undefined
    this.detour?.close()
    this.detour = undefined
  }
}

/** A refusal is an answer too. */
async function ping(connection: OwnConnection): Promise<boolean> {
  await connection.opened
  return connection.send('ping', []).then(() => true, isRefusal)
}
