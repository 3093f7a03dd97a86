import type { Context } from '@opentelemetry/api';
import { EMPTY_CONTEXT } from '../../context/context';
import { activeContext, contextManager } from '../../context/context-manager';
import { hiddenValue } from '../../support/hidden-keys';
import { hasMethods, isRecord } from '../../support/options';
import type { Patches } from '../../support/patches';
import { readProperty } from '../../support/text';
import { loadedFiles } from '../loaded-files';

/** Of undici's dispatchers, only a `Client` has this. It is what a pool hands its requests to. */
const isClient = (dispatcher: object): boolean => 'pipelining' in dispatcher;

/**
 * undici announces a request that waits in a full pool only when it leaves the queue, in the context of the connection
 * that has become free. This gives it back its caller's context, or failing that an empty one.
 */
export class PoolQueues {
  /** How many requests undici has announced. */
  requestCount = 0;
  private readonly waiting = new WeakMap<object, Context>();
  private readonly patched = new WeakSet<object>();

  constructor(private readonly patches: Patches) {}

  /** A pool's first request never waits, so this is in time for all that do. */
  findInLoadedFiles(): void {
    for (const [file, exported] of loadedFiles()) {
      if (/\/undici[^/]*\/lib\/(dispatcher\/)?dispatcher-base\.js$/.test(file)) {
        this.patch(readProperty(exported, 'prototype'));
      }
    }
  }

  /** For a copy in a bundle, or Node's own. */
  findBySocket(socket: object): void {
    const client = hiddenValue(socket, 'client');
    if (isRecord(client)) this.patch(Object.getPrototypeOf(Object.getPrototypeOf(client)));
  }

  /** `prototype` is that of the class which agents, pools and clients all extend. */
  private patch(prototype: unknown): void {
    if (!isRecord(prototype) || !hasMethods(prototype, 'dispatch') || this.patched.has(prototype)) return;
    this.patched.add(prototype);
    const { patches, waiting } = this;
    const requestCount = (): number => this.requestCount;

    patches.wrap<object>(prototype, 'dispatch', (original) => {
      return function dispatch(options, handler) {
        if (!isRecord(handler)) return original.call(this, options, handler);
        if (isClient(this)) {
          const context = waiting.get(handler);
          if (!context) return original.call(this, options, handler);
          waiting.delete(handler);
          return contextManager().with(context, original, this, options, handler);
        }
        const before = requestCount();
        const earlier = waiting.get(handler);
        const hasRoom = original.call(this, options, handler);
        // A handler that waits for two requests at once cannot tell them apart.
        if (requestCount() === before) waiting.set(handler, earlier ? EMPTY_CONTEXT : activeContext());
        return hasRoom;
      };
    });
    patches.wrap<object>(prototype, 'emit', (original) => {
      return function emit(...args) {
        if (args[0] !== 'drain' || !isClient(this)) return original.apply(this, args);
        return contextManager().with(EMPTY_CONTEXT, original, this, ...args);
      };
    });
  }
}
