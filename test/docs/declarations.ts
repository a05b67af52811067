import { join, relative } from 'node:path'
import { type Node, SyntaxKind } from 'typescript/ast'
import { API, SymbolFlags } from 'typescript/sync'
import { ROOT } from './pages.js'

export interface PublicDeclaration {
  /** With its owners: `OutputCache.clear`. */
  name: string
  /** The first entry point that leads to it. */
  entry: string
  file: string
  line: number
  /** The text of its TSDoc comment, or nothing. */
  comment: string
  /** A function, a method or an exported constant. */
  isValue: boolean
  isOptional: boolean
  /** Its type, as the source has it. */
  type: string
}

const kinds = (...names: (keyof typeof SyntaxKind)[]) => new Set(names.map((n) => SyntaxKind[n]))
const CALLABLE = kinds(
  'FunctionDeclaration',
  'MethodSignature',
  'MethodDeclaration',
  'CallSignature',
)
const NAMED = kinds(
  ...(['InterfaceDeclaration', 'TypeAliasDeclaration', 'ClassDeclaration'] as const),
  ...(['VariableDeclaration', 'PropertySignature', 'PropertyDeclaration', 'GetAccessor'] as const),
)
/** A class's constructor is not public, since no class is exported as a value. */
const HIDDEN = kinds('Block', 'Constructor', 'ConditionalType', 'TypeParameter')
const HIDING = kinds('PrivateKeyword', 'ProtectedKeyword', 'PrivateIdentifier')

/** The owner's comment describes a member of `{ a: A }` on one line, or of `{ ... }['a']`. */
const isPartOfOwner = ({ parent }: any): boolean =>
  parent.kind === SyntaxKind.TypeLiteral &&
  (!parent.getText().includes('\n') || parent.parent.kind === SyntaxKind.IndexedAccessType)

function commentOf(node: any): string {
  const host = node.kind === SyntaxKind.VariableDeclaration ? node.parent.parent : node
  const before = host.getSourceFile().text.slice(host.pos, host.getStart())
  const text = [...before.matchAll(/\/\*\*(.*?)\*\//gs)].at(-1)?.[1] ?? ''
  return text.replace(/^ *\* ?/gm, '').trim()
}

/**
 * What the entry points export, what they add to other modules' types, and every type of the
 * package and member that can be reached from those.
 */
export function publicDeclarations(entryPoints: Record<string, [string]>): PublicDeclaration[] {
  const api = new API({ cwd: ROOT })
  try {
    const [{ program, checker }] = api
      .createSnapshot({ openProjects: [join(ROOT, 'tsconfig.json')] })
      .getProjects() as any
    const found: PublicDeclaration[] = []
    let entry = ''
    const seen = new Set<Node>()

    function follow(symbol: any): void {
      if (!symbol || symbol.flags & SymbolFlags.TypeParameter) return
      const target = symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol
      const own = target.declarations
        .filter((handle) => !handle.path.includes('/node_modules/'))
        .map((handle) => handle.resolve())
      // Users do not see the implementation of overloads.
      for (const node of own) if (own.length === 1 || !node.body) visit(node, '')
    }

    function visit(node: any, owner: string, isMerged = false): void {
      if (seen.has(node) || HIDDEN.has(node.kind)) return
      if ([node.name, ...(node.modifiers ?? [])].some((each) => HIDING.has(each?.kind))) return
      seen.add(node)
      let name = owner
      if ((CALLABLE.has(node.kind) || NAMED.has(node.kind)) && !isPartOfOwner(node)) {
        name = [owner, node.name?.getText() ?? '()'].filter(Boolean).join('.')
        const source = node.getSourceFile()
        // An interface that merges into another module's has that module's comment.
        if (!isMerged)
          found.push({
            name,
            entry,
            file: relative(ROOT, source.fileName),
            line: source.text.slice(0, node.getStart()).split('\n').length,
            comment: commentOf(node),
            isValue: CALLABLE.has(node.kind) || node.kind === SyntaxKind.VariableDeclaration,
            isOptional: node.postfixToken?.kind === SyntaxKind.QuestionToken,
            type: node.type?.getText() ?? '',
          })
      }
      if (node.kind === SyntaxKind.TypeReference) follow(checker.getSymbolAtLocation(node.typeName))
      if (node.kind === SyntaxKind.ExpressionWithTypeArguments)
        follow(checker.getSymbolAtLocation(node.expression))
      node.forEachChild((child: Node) => {
        if (child !== node.initializer) visit(child, name, node.kind === SyntaxKind.ModuleBlock)
      })
    }

    for (const [name, [path]] of Object.entries(entryPoints)) {
      entry = name
      const source = program.getSourceFile(join(ROOT, path))
      for (const symbol of checker.getExportsOfModule(checker.getSymbolAtLocation(source)))
        follow(symbol)
      for (const statement of source.statements)
        if (statement.kind === SyntaxKind.ModuleDeclaration) visit(statement, '')
    }
    return found
  } finally {
    api.close()
  }
}
