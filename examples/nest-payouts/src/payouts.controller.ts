import { BadRequestException, Body, Controller, Get, NotFoundException, Param, Post, Put } from "@nestjs/common";
import { send } from "perdure";
import { z } from "zod";
import { Database } from "./database.js";
import { Payouts } from "./payouts.js";

const REQUEST = z.object({
  id: z.string().regex(/^[\w-]{1,64}$/),
  account: z.string(),
  iban: z.string(),
  cents: z.int32().positive(),
});

@Controller()
export class PayoutsController {
  constructor(
    private readonly db: Database,
    private readonly payouts: Payouts,
  ) {}

  @Put("payouts/:id")
  async request(@Param("id") id: string, @Body() body: object) {
    const { data, error } = REQUEST.safeParse({ ...body, id });
    if (error) throw new BadRequestException(z.prettifyError(error));
    await this.payouts.request({ ...data, status: "requested" });
    return this.payout(id);
  }

  @Post("payouts/:id/approve")
  async approve(@Param("id") id: string) {
    await this.payout(id);
    await send(`payout-${id}`, true, { topic: "approval", idempotencyKey: "approval" });
  }

  @Get("payouts/:id")
  payout(@Param("id") id: string) {
    return this.db.selectFrom("payouts").selectAll().where("id", "=", id).executeTakeFirstOrThrow(notFound);
  }

  @Get("accounts/:id")
  account(@Param("id") id: string) {
    return this.db.selectFrom("payout_accounts").selectAll().where("id", "=", id).executeTakeFirstOrThrow(notFound);
  }
}

const notFound = () => new NotFoundException();
