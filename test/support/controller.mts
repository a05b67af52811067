type Native = any

/** The decorator tests compile this file twice: with standard and with legacy decorators. */
export function defineController(cached: Native, answer: (text: string, args: Native[]) => void) {
  class Reports {
    title = 'report'
    runs = 0

    @cached.route('report')
    monthly(...args: Native[]) {
      answer(`${this.title} ${++this.runs}`, args)
    }

    @cached.route({ duration: 5, varyByParam: 'day' })
    async daily(...args: Native[]) {
      await Promise.resolve()
      answer(`${this.title} ${++this.runs}`, args)
    }

    @cached.route(false)
    live(...args: Native[]) {
      answer(`${this.title} ${++this.runs}`, args)
    }

    @cached.route('report')
    throws() {
      throw new Error('no figures')
    }

    @cached.route('report')
    async rejects() {
      throw new Error('no figures')
    }
  }
  return new Reports()
}

/** Marks a method as NestJS's `@UseGuards` does, and as decorators that set a property do. */
function guarded(target: Native, _context: Native, descriptor?: Native): void {
  const method = descriptor ? descriptor.value : target
  ;(Reflect as Native).defineMetadata('guards', ['admin'], method)
  method.roles = ['admin']
  Object.defineProperty(method, Symbol.for('audited'), { value: true })
}

export function defineGuarded(cached: Native) {
  class Accounts {
    @guarded
    @cached.route({ duration: 60 })
    above() {}

    @cached.route({ duration: 60 })
    @guarded
    below() {}

    @cached.route(false)
    echo(...args: Native[]) {
      const text = args.slice(2).join()
      if (args[1].send) args[1].send(text)
      else args[0].body = text
    }
  }
  return new Accounts()
}
