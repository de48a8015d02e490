import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Application, atLast, runtimes } from "./application.js";
import { manual } from "./manual.js";
import { BODY, expectToSurviveKill, NOT_COMPILED, STEPS } from "./order.js";

const SHOP = `
import { Controller, Get, Injectable, Module, Query } from "@nestjs/common";
import { currentStep, start, step } from "perdure";
import { setTimeout } from "node:timers/promises";
import { Mailer } from "./mailer.js";
import { OrdersService } from "./orders.service.js";
import { charge, Declined, hazard, note } from "./steps.js";

@Injectable()
export class Shop {
  constructor(private readonly mailer: Mailer) {}

  async order(id: string) {${BODY.replaceAll("note(", "this.record(")}}

  private async record(what: string) {
    "use step";
    await this.mailer.send("shop", what);
  }

  async slow() {
    "use workflow";
    await step("slow", async () => {
      await note("began " + currentStep().attempt);
      await setTimeout(1000);
      await this.mailer.send("shop", "finished");
    });
  }
}

@Controller()
export class ShopController {
  constructor(private readonly shop: Shop) {}

  @Get("order")
  async order(@Query("id") id: string) {
    return (await start(this.shop.order.bind(this.shop), [id])).result();
  }

  @Get("slow")
  async slow() {
    await start(this.shop.slow, []);
  }
}

@Module({ controllers: [ShopController], providers: [Shop, Mailer, OrdersService] })
export class OrdersModule {}
`;

const SOURCES = {
  "src/steps.ts": STEPS,
  "src/orders.module.ts": SHOP,
  "src/mailer.ts": `import { Injectable } from "@nestjs/common";
    import { note } from "./steps.js";
    @Injectable()
    export class Mailer {
      private isOpen = false;
      onModuleInit() { this.isOpen = true; }
      onModuleDestroy() { this.isOpen = false; }
      send(_to: string, text: string) { return note(this.isOpen ? text : "used while closed"); }
    }`,
  "src/main.ts": `import { NestFactory } from "@nestjs/core";
    import { AppModule } from "./app.module.js";
    void NestFactory.create(AppModule).then((app) => app.enableShutdownHooks().listen(process.env.PORT!, "127.0.0.1"));`,
};

/** Builds the application as tests do, and in the ways that are refused. */
const TESTING = `
import { existsSync } from "node:fs";
import { Module, Scope } from "@nestjs/common";
import { Test } from "@nestjs/testing";
import { queues } from "perdure";
import { PerdureModule } from "perdure/nest";
import { launchTest } from "perdure/testing";
import { AppModule } from "./app.module.js";
import { Mailer } from "./mailer.js";
import { OrdersModule } from "./orders.module.js";
import { OrdersService } from "./orders.service.js";

const build = (...imports: any[]) => Test.createTestingModule({ imports });
const providing = (...providers: any[]) => ({ module: class {}, providers });
@Module({ providers: [{ provide: "file", useValue: "own.db" }], exports: ["file"] })
class Settings {}

async function main() {
  for (const round of ["first", "second"]) {
    const kit = await launchTest();
    const mailer = { send: () => console.log("mailed by the", round) };
    const module = await (await build(AppModule).overrideProvider(Mailer).useValue(mailer).compile()).init();
    await module.get(OrdersService).followUp("a");
    await kit.close();
  }

  const perdure = PerdureModule.forRootAsync({ imports: [Settings], inject: ["file"], useFactory: (database: string) => ({ database }) });
  const early = providing({ provide: "early", useValue: { onModuleInit: () => queues.define("mail") } });
  for (let round = 0; round < 2; round++) await (await (await build(early, perdure).compile()).init()).close();
  console.log("stores", existsSync("own.db"), existsSync(".perdure"));

  for (const wrong of [
    [providing(OrdersService, { provide: Mailer, useClass: Mailer, scope: Scope.REQUEST })],
    [providing(OrdersService, Mailer), OrdersModule],
  ]) {
    await (await build(PerdureModule.forRoot(), ...wrong).compile()).init().catch((error) => console.log(error.code));
  }
}
void main();
`;

const compilerOptions = {
  ...{ module: "nodenext", target: "es2023", strict: true, skipLibCheck: true, sourceMap: true },
  ...{ experimentalDecorators: true, emitDecoratorMetadata: true, rootDir: "src", outDir: "dist" },
};

describe.each([
  { nest: 12, type: "module", more: [`${runtimes.node.name}@24`, "@swc/cli", "@swc/core"] },
  { nest: 10, type: "commonjs", more: [] },
])("NestJS $nest, as $type", ({ nest, type, more }) => {
  const app = new Application();
  const own = ["cli", "common", "core", "platform-express", "testing"].map((name) => `@nestjs/${name}@${nest}`);
  beforeAll(() => app.install([...own, "reflect-metadata", "rxjs", "typescript@5.9", "@types/node@20", ...more]));
  afterAll(() => app.remove());
  const files = {
    ...{ "package.json": { name: "shop", type }, "tsconfig.json": { compilerOptions, include: ["src"] } },
    ...SOURCES,
    ...manual("NestJS").files,
  };

  test("a service's run survives a kill, and a step finishes before what it uses is closed", async () => {
    await app.reset(files).succeed("nest build");
    const server = await expectToSurviveKill(app, "exec node dist/main.js");
    await server.get("/slow");
    await atLast(() => expect(app.effects).toContain("began 1"));
    await server.kill("SIGTERM");
    expect(app.effects.slice(-2)).toEqual(["began 1", "finished"]);
  });

  test("`nest start --watch` compiles an edit", async () => {
    const server = await app.reset(files).serve("nest start --watch");
    expect(await server.get("/order?id=1")).toBe("shipped 1 Declined");
    app.edit("src/orders.module.ts", (text) => `// A comment.\n${text.replace("shipped", "sent")}`);
    await atLast(async () => expect(await server.get("/order?id=2")).toBe("sent 2 Declined"));
  });

  test("a module can be built twice, an early call has its options, and a provider that no run could find is refused", async () => {
    await app.reset({ ...files, "src/testing.ts": TESTING }).succeed("nest build");
    expect((await app.succeed("node dist/testing.js")).trim().split("\n")).toEqual([
      ...["mailed by the first", "mailed by the second", "stores true false"],
      ...["INVALID_ARGUMENT", "DUPLICATE_NAME"],
    ]);
  });

  test("without the plugin, it says what to do", async () => {
    await app.reset({ ...files, "nest-cli.json": {} }).succeed("nest build");
    const server = app.start("node dist/main.js", { PORT: "0" });
    onTestFinished(() => server.kill());
    await server.says(new RegExp(`${NOT_COMPILED.source}.*nest-cli.json`));
  });

  test.runIf(more.includes("@swc/core"))("what SWC builds survives a kill under the loader", async () => {
    await app.reset({ ...files, "nest-cli.json": {} }).succeed("nest build -b swc");
    await expectToSurviveKill(app, "node --import perdure/register dist/main.js");
  });
});
