import { EventEmitter } from 'node:events';
import type { Context, ContextManager } from '@opentelemetry/api';
import { apiGlobals } from '../support/api-globals';
import { EMPTY_CONTEXT, SUPPRESSED_CONTEXT } from './context';
import { newStorage } from './storage';

type AnyFunction = (this: unknown, ...args: unknown[]) => unknown;

/** Keeps the active context across callbacks and `await`. */
export class AsyncLocalStorageContextManager implements ContextManager {
  /** @internal What is active where nothing else is. */
  base: Context = EMPTY_CONTEXT;
  private readonly storage = newStorage<Context>();
  private readonly emitterContexts = new WeakMap<EventEmitter, Context>();

  active(): Context {
    return this.storage.getStore() ?? this.base;
  }

  with<A extends unknown[], F extends (...args: A) => ReturnType<F>>(
    context: Context,
    fn: F,
    thisArg?: ThisParameterType<F>,
    ...args: A
  ): ReturnType<F> {
    return this.storage.run(context, thisArg == null ? fn : (fn.bind(thisArg) as F), ...args);
  }

  /** Makes `context` active until the returned token is disposed. */
  attach(context: Context): { dispose(): void } {
    let previous: Context | undefined = this.active();
    this.storage.enterWith(context);
    return {
      dispose: () => {
        if (previous) this.storage.enterWith(previous);
        previous = undefined;
      },
    };
  }

  /** A function runs in `context` whenever it is called; an emitter calls all its listeners in it. */
  bind<T>(context: Context, target: T): T {
    if (target instanceof EventEmitter) this.bindEmitter(context, target);
    else if (typeof target === 'function') return this.bindFunction(context, target as AnyFunction) as T;
    return target;
  }

  enable(): this {
    return this;
  }

  disable(): this {
    this.storage.disable();
    this.base = EMPTY_CONTEXT;
    return this;
  }

  private bindFunction(context: Context, target: AnyFunction): AnyFunction {
    const { storage } = this;
    function bound(this: unknown, ...args: unknown[]): unknown {
      return storage.run(context, Reflect.apply, target, this, args);
    }
    // Frameworks tell kinds of handler apart by their number of parameters.
    return Object.defineProperty(bound, 'length', { value: target.length });
  }

  // Wrapping `emit` leaves the listeners as they are, so `once`, `off` and `listeners()` need no care.
  private bindEmitter(context: Context, emitter: EventEmitter): void {
    const { storage, emitterContexts } = this;
    const wasBound = emitterContexts.has(emitter);
    emitterContexts.set(emitter, context);
    if (wasBound) return;
    const { emit } = emitter;
    function emitInContext(this: unknown, ...args: unknown[]): unknown {
      return storage.run(emitterContexts.get(emitter) ?? context, Reflect.apply, emit, this, args);
    }
    Reflect.defineProperty(emitter, 'emit', { value: emitInContext, writable: true, configurable: true });
  }
}

/** What `register()` installs by default, and what tracers use while nothing is registered. */
export const ownContextManager = new AsyncLocalStorageContextManager();

export function contextManager(): ContextManager {
  return apiGlobals()?.context ?? ownContextManager;
}

export function activeContext(): Context {
  return contextManager().active();
}

/** Runs tracegate's own work: nothing in it is traced, and its timers and sockets hold on to no request's context. */
export function untraced<T>(work: () => T): T {
  return contextManager().with(SUPPRESSED_CONTEXT, work);
}
