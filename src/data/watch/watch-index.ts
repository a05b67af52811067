/** Which members want to hear of which names. */
export class WatchIndex<Member> {
  private readonly members = new Map<string, Set<Member>>()
  private readonly names = new Map<Member, readonly string[]>()

  /** Replaces the names that `member` listens for. */
  set(member: Member, names: readonly string[]): void {
    this.delete(member)
    this.names.set(member, names)
    for (const name of names) {
      this.members.set(name, (this.members.get(name) ?? new Set<Member>()).add(member))
    }
  }

  delete(member: Member): void {
    for (const name of this.names.get(member) ?? []) {
      const members = this.members.get(name)
      members?.delete(member)
      if (members?.size === 0) this.members.delete(name)
    }
    this.names.delete(member)
  }

  of(name: string): Member[] {
    return [...(this.members.get(name) ?? [])]
  }
}
