import { AsyncLocalStorage } from 'node:async_hooks'
import { Directives } from '../../policy/directives.js'

interface RequestState {
  directives?: Directives | undefined
}

interface Scope {
  readonly state: RequestState
  /** Those of the fragments that are rendering, outermost first. */
  readonly fragments: readonly Directives[]
}

/** Knows which fragment's render a call comes from, also where several render at once. */
export class Scopes {
  private readonly storage = new AsyncLocalStorage<Scope>()
  private open = 0

  /** The page's directives and those of each fragment around the caller. A call counts for them all. */
  around(state: RequestState): Directives[] {
    state.directives ??= new Directives()
    return [state.directives, ...this.fragmentsAround(state)]
  }

  async within<T>(
    state: RequestState,
    directives: Directives,
    render: () => T,
  ): Promise<Awaited<T>> {
    this.open++
    try {
      return await this.storage.run(
        { state, fragments: [...this.fragmentsAround(state), directives] },
        render,
      )
    } finally {
      // While it is on, every promise in the process pays for it.
      if (--this.open === 0) this.storage.disable()
    }
  }

  fragmentsAround(state: RequestState): readonly Directives[] {
    const scope = this.storage.getStore()
    return scope?.state === state ? scope.fragments : []
  }
}
