/**
 * A program written against release 0.1. It must compile and pass, as it is, with every later one.
 * Arguments: the port of a Redis, and the settings of an empty PostgreSQL database as JSON.
 */
import './adapters.js'
import './cache.js'
import './data.js'
import './policies.js'
import './responses.js'
import './services.js'
import './stores.js'
import './types.js'
