import "../../index.js";
import { ModulesContainer } from "@nestjs/core";
import { announceLaunch, isUnderTestKit, launch, shutdown } from "../../api/launch.js";
import { checkFunction, checkOptions } from "../../base/argument-checks.js";
import { type Duration, toMilliseconds } from "../../base/duration.js";
import type { LaunchOptions } from "../../config/settings.js";
import { type Modules, registerProviders, stopBeforeProviders } from "./providers.js";

/** The options of `launch`, and one of `shutdown`. */
export interface PerdureModuleOptions extends LaunchOptions {
  /** How long steps in flight get to finish when the application closes. Default: `"10s"`. */
  shutdownTimeout?: Duration;
}

/** For options that come from other providers, such as a `ConfigService`. */
export interface PerdureModuleAsyncOptions {
  imports?: unknown[];
  inject?: unknown[];
  useFactory(...injected: never[]): PerdureModuleOptions | Promise<PerdureModuleOptions>;
}

/** Fits Nest's `DynamicModule`. */
interface Dynamic {
  module: typeof PerdureModule;
  global: true;
}

const OPTIONS = Symbol("perdure's options");

/**
 * Import it once, in the root module. It registers every provider that has workflow methods, launches perdure when all
 * modules are initialised, and shuts it down before any is destroyed.
 */
export class PerdureModule {
  static forRoot(options: PerdureModuleOptions = {}): Dynamic {
    return PerdureModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync(options: PerdureModuleAsyncOptions): Dynamic {
    checkOptions(options, ["imports", "inject", "useFactory"], "the options of forRootAsync()");
    checkFunction(options?.useFactory, "useFactory in the options of forRootAsync()");
    const { imports = [], inject = [], useFactory } = options;
    const providers = [
      { provide: OPTIONS, inject, useFactory },
      { provide: Lifecycle, inject: [ModulesContainer, OPTIONS], useFactory: Lifecycle.create },
    ];
    return { module: PerdureModule, global: true, imports, providers } as Dynamic;
  }
}

class Lifecycle {
  /** Under the test kit, the application leaves launching and shutting down to that. */
  private launches = false;
  private stopping: Promise<void> | undefined;

  private constructor(
    private readonly modules: Modules,
    private readonly options: LaunchOptions | undefined,
    private readonly timeout: number | undefined,
  ) {}

  static create(modules: Modules, { shutdownTimeout, ...options }: PerdureModuleOptions = {}): Lifecycle {
    const what = "shutdownTimeout in the options of PerdureModule";
    const timeout = shutdownTimeout === undefined ? undefined : toMilliseconds(shutdownTimeout, what);
    const launchOptions = Object.keys(options).length > 0 ? options : undefined;
    if (!isUnderTestKit()) announceLaunch(launchOptions);
    return new Lifecycle(modules, launchOptions, timeout);
  }

  /** From Nest 11 on, a global module's comes first. */
  onModuleInit(): void {
    this.launches = !isUnderTestKit();
    registerProviders(this.modules);
    stopBeforeProviders(this.modules, () => this.stop());
  }

  async onApplicationBootstrap(): Promise<void> {
    if (this.launches) await launch(this.options);
  }

  onModuleDestroy(): Promise<void> {
    return this.stop();
  }

  private stop(): Promise<void> {
    return (this.stopping ??= this.launches ? shutdown({ timeout: this.timeout }) : Promise.resolve());
  }
}
