import type { Socket } from 'node:net'

export type Argument = string | number | Buffer

export interface Address {
  readonly host: string
  readonly port: number
}

/** One connection to one server. Text in a reply comes as bytes. */
export interface Connection {
  /** Where the library shows it. */
  readonly socket?: Socket | undefined
  send(name: string, args: readonly Argument[]): Promise<unknown>
  /** A count that grows while replies arrive. */
  received(): number
}

/** A connection that the store has opened. It never reconnects or keeps the process alive. */
export interface OwnConnection extends Connection {
  /** Rejects if the connection fails first. */
  readonly opened: Promise<unknown>
  subscribe(channels: string[], hear: (text: string) => void): Promise<unknown>
  close(): void
}

/** Called once when an `OwnConnection` fails or is closed by the server, never after `close()`. */
export type OnFailure = (cause: unknown) => void

export interface ClientListener {
  ready(): void
  lost(): void
  /** A cluster's slots may have moved. `closed` names a node whose connection has ended. */
  changed?(closed?: string): void
}

/** What the names of keys and channels depend on. */
export interface ClientOptions {
  readonly keyPrefix?: string | undefined
  readonly db?: number | undefined
}

/** The user's client, of whichever library. */
export interface UserClient {
  readonly options: ClientOptions
  /** A client that is `away` may come back by itself; one that is `idle` or `ended` does not. */
  readonly status: 'idle' | 'connecting' | 'ready' | 'away' | 'ended'
  /** How often the library has sent one of the store's commands again. */
  readonly resends: number
  /** Connects an idle client, if any command would. */
  start(): void
  /** Returns its undoing. */
  watch(listener: ClientListener): () => void
}

export interface RouteListener {
  ready(): void
  lost(cause?: unknown): void
  /** Commands go to another server from now on, or may. */
  moved(): void
  /** The route works, with less protection than it should give. */
  warn(problem: string): void
}

/** What the Sentinels say of the server that commands go to. */
export type Verdict = 'master' | 'failing over' | 'unknown'

/** The way to the master that has the registry, through failovers. */
export interface Route extends Connection {
  readonly client: UserClient
  readonly isReady: boolean
  /** Of a cluster. */
  readonly shards?: ShardRoutes
  open(listener: RouteListener): void
  close(): void
  /** Begins the first connection if need be. Returns whether one is made or under way. */
  start(): boolean
  /** The server is silent or is no master: looks for its successor, while that `isNeeded`. */
  reroute(isNeeded: () => boolean): void
  /** Opens another connection to the server that commands go to. */
  dial(onFailure: OnFailure): OwnConnection | undefined
  /** Where a master can be replaced without knowing it. Covers the replies received so far. */
  confirm?(): Promise<Verdict>
}

/** The ways to a cluster's masters, by key. */
export interface ShardRoutes {
  /** `host:port`. */
  masterOf(key: string): string | undefined
  isConnected(key: string): boolean
  sendTo(key: string, name: string, args: readonly Argument[]): Promise<unknown>
  /** Asks the cluster again who has the key. */
  refresh(key: string): Promise<unknown>
}

export function addressText({ host, port }: Address): string {
  return `${host}:${port}`
}
