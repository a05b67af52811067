import { Factories } from './access/factories.js'
import { Locks } from './access/locks.js'
import { Reader } from './access/reader.js'
import { Writer } from './access/writer.js'
import type { Items } from './item/items.js'
import { Watches } from './watch/watches.js'

/** What all the typed views of one stack of layers have in common. */
export class Core {
  readonly locks: Locks
  readonly reader: Reader
  readonly writer: Writer
  readonly factories: Factories
  private readonly watches: Watches

  constructor(readonly items: Items) {
    this.watches = new Watches(items)
    this.locks = new Locks(items)
    this.reader = new Reader(items, this.watches)
    this.writer = new Writer(items, this.locks, this.watches, this.reader)
    this.factories = new Factories(items, this.reader, this.writer)
  }

  close(): void {
    this.items.isClosed = true
    this.watches.close()
  }
}
