declare module 'apicache-plus' {
  const library: {
    options(options: { redisClient: import('ioredis').Redis }): void
    middleware(milliseconds: number): import('express').RequestHandler
  }
  export default library
}

declare module 'route-cache' {
  const library: {
    cacheSeconds(
      seconds: number,
      key?: (req: import('express').Request) => string | undefined,
    ): import('express').RequestHandler
    removeCache(key: string): void
    clearCache(): void
  }
  export default library
}
