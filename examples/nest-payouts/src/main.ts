import { Module } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { PerdureModule } from "perdure/nest";
import { Bank } from "./bank.js";
import { Database, databaseUrl } from "./database.js";
import { PayoutsController } from "./payouts.controller.js";
import { Payouts } from "./payouts.js";

@Module({
  imports: [PerdureModule.forRoot({ database: databaseUrl() })],
  controllers: [PayoutsController],
  providers: [Bank, Database, Payouts],
})
class AppModule {}

const app = await NestFactory.create(AppModule);
await app.enableShutdownHooks().listen(process.env.PORT ?? 3000, "127.0.0.1");
