import { execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { HOST } from '../redis-process.js'

/** A self-signed certificate for this test: `config` for the servers, and `ca` for their clients. */
export function certificate(): { config: string[]; ca: Buffer } {
  const directory = mkdtempSync(join(tmpdir(), 'output-cache-tls-'))
  onTestFinished(() => rmSync(directory, { recursive: true }))
  const [key, cert] = [join(directory, 'key.pem'), join(directory, 'cert.pem')]
  const request = `req -x509 -nodes -days 1 -newkey rsa:2048 -subj /CN=redis -addext subjectAltName=IP:${HOST}`
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'pipe' })
  const config = [
    `tls-cert-file ${cert}`,
    `tls-key-file ${key}`,
    `tls-ca-cert-file ${cert}`,
    'tls-auth-clients no',
    'tls-replication yes',
    'tls-cluster yes',
  ]
  return { config, ca: readFileSync(cert) }
}
