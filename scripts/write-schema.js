// Writes config.schema.json. Usage: npm run schema
import { writeFileSync } from 'node:fs'
import { schema } from './schema.js'

writeFileSync(new URL('../config.schema.json', import.meta.url), JSON.stringify(schema, null, 2))
