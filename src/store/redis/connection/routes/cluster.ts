import { ignore } from '../faults.js'
import { slotOf } from '../slot.js'
import type {
  Argument,
  OnFailure,
  OwnConnection,
  Route,
  RouteListener,
  ShardRoutes,
  UserClient,
} from './route.js'

export interface ClusterClient extends UserClient {
  /** `host:port`. */
  masterOf(slot: number): string | undefined
  isConnected(slot: number): boolean
  sendTo(key: string, name: string, args: readonly Argument[]): Promise<unknown>
  /** Has the client ask the cluster again who has the key. */
  refresh(key: string): Promise<unknown>
  dial(slot: number, onFailure: OnFailure): OwnConnection | undefined
}

/**
 * Uses the user's client, which follows redirections without a word. This route notices when the
 * registry has come to another master, which has to be checked like any new connection.
 */
export class ClusterRoute implements Route {
  readonly shards: ShardRoutes
  private listener: RouteListener | undefined
  private unwatch: () => void = ignore
  /** Known from the first script on. */
  private registry: { readonly key: string; readonly slot: number } | undefined
  private master: string | undefined
  /** Whether the master has answered since it was last in doubt. */
  private hasAnswered = false

  constructor(readonly client: ClusterClient) {
    this.shards = {
      masterOf: (key) => client.masterOf(slotOf(key)),
      isConnected: (key) => client.isConnected(slotOf(key)),
      sendTo: (key, name, args) => client.sendTo(key, name, args),
      refresh: (key) => client.refresh(key),
    }
  }

  get isReady(): boolean {
    return this.client.status === 'ready'
  }

  open(listener: RouteListener): void {
    this.listener = listener
    this.unwatch = this.client.watch({
      ready: () => listener.ready(),
      lost: () => listener.lost(),
      changed: (closed) => (closed && closed === this.master ? this.doubt() : this.follow()),
    })
  }

  close(): void {
    this.unwatch()
    this.listener = undefined
  }

  start(): boolean {
    this.client.start()
    return this.isReady || this.client.status === 'connecting'
  }

  /** Takes scripts on the registry, whose first key follows the script and the number of keys. */
  async send(name: string, args: readonly Argument[]): Promise<unknown> {
    const key = String(args[2])
    this.registry ??= { key, slot: slotOf(key) }
    this.master ??= this.client.masterOf(this.registry.slot)
    const reply = await this.client.sendTo(key, name, args)
    this.follow()
    this.hasAnswered = true
    return reply
  }

  /** One master's replies would say nothing of another. */
  received(): number {
    return 0
  }

  /** Every node passes messages on, but no invalidation succeeds while this one is silent. */
  dial(onFailure: OnFailure): OwnConnection | undefined {
    return this.registry && this.client.dial(this.registry.slot, onFailure)
  }

  reroute(): void {
    if (!this.registry) return
    // Other processes may reach a successor first, and the subscription would not hear them.
    this.doubt()
    this.client.refresh(this.registry.key).then(() => this.follow(), ignore)
  }

  private doubt(): void {
    if (!this.hasAnswered) return
    this.hasAnswered = false
    this.listener?.moved()
  }

  private follow(): void {
    const master = this.registry && this.client.masterOf(this.registry.slot)
    if (master === undefined || master === this.master) return
    this.master = master
    this.listener?.moved()
  }
}
