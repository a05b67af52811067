/**
 * Accessors on an object that lives for one request. V8 keeps a property's getter and setter in its
 * old generation, so a closure there holds the whole request until the next full collection, which
 * costs more than all the rest of a miss. These are shared, and find the closures on the object.
 */

class Accessors {
  constructor(
    readonly get: () => unknown,
    readonly set: (value: unknown) => void,
  ) {}
}

type Owner = Record<symbol, Accessors | undefined>

export class SharedAccessor {
  private readonly key: symbol
  private readonly descriptors: Record<'true' | 'false', PropertyDescriptor>

  constructor(readonly name: string) {
    const key = Symbol.for(`http-output-cache.${name}`)
    const shared: PropertyDescriptor & ThisType<Owner> = {
      configurable: true,
      get(): unknown {
        return this[key]?.get()
      },
      set(value: unknown): void {
        this[key]?.set(value)
      },
    }
    this.key = key
    this.descriptors = {
      true: { ...shared, enumerable: true },
      false: { ...shared, enumerable: false },
    }
  }

  define(object: object, enumerable: boolean, get: Accessors['get'], set: Accessors['set']): void {
    Object.defineProperty(object, this.key, { configurable: true, value: new Accessors(get, set) })
    Object.defineProperty(object, this.name, this.descriptors[`${enumerable}`])
  }
}
