/** A program written against what came after release 0.1. It must compile and pass with every later one. */
import './cdn.js'
import './fastify.js'
import './nest.js'
import './reads.js'
import './otel.js'
import './sessions.js'
import './settled.js'
import './hono.js'
