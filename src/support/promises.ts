import { types } from 'node:util';
import { overrideMethod } from './patches';

type Settled = (failed: boolean, error?: unknown) => void;

/** `Promise.prototype`, of any realm. */
function isBasePrototype(object: object | null): boolean {
  return object !== null && Object.getOwnPropertyDescriptor(object, Symbol.toStringTag)?.value === 'Promise';
}

const watchedSubclassPromises = new WeakSet<object>();

/** True for a native promise of any realm. One with a `then` of its own may start work when that is called. */
export function isEagerPromise(value: unknown): value is Promise<unknown> {
  if (!types.isPromise(value)) return false;
  if (value.then === Promise.prototype.then || watchedSubclassPromises.has(value)) return true;
  let holder: object | null = value;
  while (holder && !Object.hasOwn(holder, 'then')) holder = Object.getPrototypeOf(holder) as object | null;
  return isBasePrototype(holder);
}

/**
 * Tells `settled` how a promise ends, and returns the promise to hand on. Watching marks the original as handled, so
 * an unhandled rejection must surface through the one that the watching made.
 */
export function watchPromise<T>(promise: Promise<T>, settled: Settled): Promise<T> {
  let watched: Promise<T>;
  try {
    watched = promise.then(
      (value) => {
        settled(false);
        return value;
      },
      (error: unknown) => {
        settled(true, error);
        throw error;
      },
    );
  } catch {
    // A subclass whose constructor takes other arguments cannot be chained.
    settled(false);
    return promise;
  }
  const prototype = Object.getPrototypeOf(promise) as object | null;
  if (prototype !== Promise.prototype && !isBasePrototype(prototype)) return keepingIdentity(promise, watched);
  for (const key of Object.getOwnPropertyNames(promise)) {
    Reflect.defineProperty(watched, key, {
      get: () => Reflect.get(promise, key) as unknown,
      set: (value: unknown) => Reflect.set(promise, key, value),
      enumerable: Object.prototype.propertyIsEnumerable.call(promise, key),
      configurable: true,
    });
  }
  return watched;
}

/** A subclass may have private state, so it is handed on itself. Even `await` calls its `then`, which shows a handler. */
function keepingIdentity<T>(promise: Promise<T>, watched: Promise<T>): Promise<T> {
  watchedSubclassPromises.add(promise);
  overrideMethod(promise, 'then', (original) => (...args) => {
    watched.then(undefined, () => {});
    return original.apply(promise, args);
  });
  return promise;
}
