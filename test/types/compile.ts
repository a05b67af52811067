import { execFile } from 'node:child_process'
import { mkdtemp, rm, symlink, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** Compiles the files as one program, in which the package's name means its source. */
export async function compileErrors(
  files: Record<string, string>,
  compilerOptions: object = {},
): Promise<string[]> {
  const folder = await mkdtemp(join(tmpdir(), 'output-cache-types-'))
  const project = {
    extends: join(ROOT, 'tsconfig.json'),
    compilerOptions: { moduleDetection: 'force', rootDir: '/', ...compilerOptions },
    include: ['*.ts'],
  }
  const all = {
    ...files,
    'package.json': '{ "type": "module" }',
    'tsconfig.json': JSON.stringify(project),
  }
  try {
    await symlink(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction')
    for (const [name, text] of Object.entries(all)) await writeFile(join(folder, name), text)
    return await new Promise((resolve) => {
      const tsc = [join(ROOT, 'node_modules/typescript/bin/tsc'), '--pretty', 'false']
      execFile(process.execPath, tsc, { cwd: folder }, (error, stdout) =>
        resolve(error ? (stdout.trim() || error.message).split(/\n(?! )/) : []),
      )
    })
  } finally {
    await rm(folder, { recursive: true, force: true })
  }
}
