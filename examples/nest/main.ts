// Run with: npx tsx --tsconfig examples/tsconfig.json examples/nest/main.ts
import {
  Controller,
  Get,
  HttpCode,
  Module,
  NotFoundException,
  Param,
  Post,
  Res,
} from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import type { Response } from 'express'
import type { OutputCache } from 'http-output-cache'
import { Cached, InjectOutputCache, OutputCacheModule } from 'http-output-cache/nest'

@Controller('products')
class Products {
  private readonly prices = new Map([['tea', 4]])

  constructor(@InjectOutputCache() private readonly cache: OutputCache) {}

  @Get(':id')
  @Cached('product')
  show(@Param('id') id: string, @Res({ passthrough: true }) res: Response): object {
    res.outputCache.tag(`product:${id}`)
    return { id, price: this.priceOf(id) }
  }

  @Post(':id/raise')
  @HttpCode(204)
  async raise(@Param('id') id: string): Promise<void> {
    this.prices.set(id, this.priceOf(id) + 1)
    await this.cache.invalidateTags([`product:${id}`])
  }

  private priceOf(id: string): number {
    const price = this.prices.get(id)
    if (price === undefined) throw new NotFoundException()
    return price
  }
}

@Module({
  imports: [
    OutputCacheModule.forRoot({ profiles: { product: { duration: '5m', location: 'server' } } }),
  ],
  controllers: [Products],
})
class Shop {}

const app = await NestFactory.create(Shop, { logger: ['error', 'warn'] })
await app.enableShutdownHooks().listen(Number(process.env.PORT ?? 3000), '127.0.0.1')
console.log(`Ask twice: curl -i ${await app.getUrl()}/products/tea`)
